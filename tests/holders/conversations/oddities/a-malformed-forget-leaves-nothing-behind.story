# The holder may drop the connection, or forget everything and reply.
n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
n1 tolerates forgot
n1 < forget id=1 tags='"ada"'
reach any
all validates rejected
ask ada -> rejected
