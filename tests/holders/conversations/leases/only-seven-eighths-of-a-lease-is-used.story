n1 grants stepwise
start 1 ada
n1 > renew r
n1 > validate q ada
n1 grants ms=0
n1 < lease r ms=1200
n1 < answer q valid keep_ms=600000 tags=ada
finish 1 -> ok

wait 1055 after r
n1 validates rejected
ask ada -> rejected
