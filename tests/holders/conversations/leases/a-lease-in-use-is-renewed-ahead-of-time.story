n1 grants stepwise
n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
n1 > renew r
n1 < lease r ms=1200
n1 < forget id=1 tags=nobody
n1 > forgot id=1

# The request does not wait for the new lease. On a slow machine the old one has ended, so `kept` may be either.
wait 610 after r
ask ada -> ok
n1 > renew r
n1 < lease r ms=600000
n1 < forget id=2 tags=nobody
n1 > forgot id=2

# The new lease is young, so using it sends nothing.
ask ada times=5 -> ok kept=true
n1 < forget id=3 tags=nobody
n1 > forgot id=3
