case keep-ms-negative keep_ms=-1 tags=ada
case keep-ms-text keep_ms='"600000"' tags=ada
case tags-text keep_ms=600000 tags='"ada"'

all validates rejected by=http
n1 validates valid $case by=socket
ask ada -> ok rejected unavailable
all validates rejected
ask ada -> rejected
