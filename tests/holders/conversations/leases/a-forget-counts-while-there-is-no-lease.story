n1 grants stepwise
n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
n1 > renew r
n1 grants ms=600000
n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok

n1 < forget id=1 tags=ada
n1 > forgot id=1
n1 < lease r ms=600000
n1 validates rejected
ask ada -> rejected
ask bob -> ok kept=true
