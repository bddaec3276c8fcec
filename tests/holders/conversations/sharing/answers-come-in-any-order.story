start 1 ada
n1 > validate a ada
start 2 bob
n1 > validate b bob
start 3 cy
n1 > validate c cy

n1 < answer c valid keep_ms=600000 tags=cy
finish 3 -> ok
n1 < answer a rejected code=expired
n1 < answer b valid keep_ms=600000 tags=bob
finish 1 -> rejected code=expired
finish 2 -> ok

n1 < forget id=1 tags=bob
n1 > forgot id=1
n1 validates rejected
ask ada -> rejected
ask bob -> rejected
ask cy -> ok kept=true
