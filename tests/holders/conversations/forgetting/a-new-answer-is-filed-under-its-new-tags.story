# With no lease the holder asks again, though it keeps the first answer.
n1 grants stepwise
n1 validates valid keep_ms=600000 tags=old
ask ada -> ok
n1 > renew r
n1 grants ms=600000
n1 validates valid keep_ms=600000 tags=new
ask ada -> ok kept=false

n1 < lease r ms=600000
n1 < forget id=1 tags=new
n1 > forgot id=1
n1 validates rejected
ask ada -> rejected
