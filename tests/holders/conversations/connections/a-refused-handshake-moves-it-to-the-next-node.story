case 503 handshake 503
case 404 handshake 404
case nobody-listens down

n1 $case
start 1 ada
n2 > validate q ada
n2 < answer q valid keep_ms=600000 tags=ada
finish 1 -> ok
ask ada -> ok kept=true
n3 unvisited
