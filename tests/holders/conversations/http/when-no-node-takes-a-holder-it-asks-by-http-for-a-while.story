all handshake 503
all validates valid keep_ms=600000 tags=ada by=http
ask ada times=3 -> ok kept=false

all handshake accept
reach any
