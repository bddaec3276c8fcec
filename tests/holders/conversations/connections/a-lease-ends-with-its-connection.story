n2 grants stepwise
reach n1
n1 < cut
reach n2
n2 > renew r
n2 grants ms=0

n2 validates valid keep_ms=600000 tags=ada
ask ada -> ok
n2 validates rejected
ask ada -> rejected
