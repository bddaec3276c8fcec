n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok

# The holder may try HTTP or give up.
all validates rejected by=http
n1 validates failed code=overloaded by=socket
ask ada -> rejected unavailable

ask bob -> ok kept=true
n1 < forget id=1 tags=bob
n1 > forgot id=1
n2 unvisited
