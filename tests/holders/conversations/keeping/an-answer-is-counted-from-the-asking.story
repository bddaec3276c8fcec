start 1 ada
n1 > validate q ada
wait 410 after q
# Late as it is, it still answers the request that asked.
n1 < answer q valid keep_ms=400 tags=ada
finish 1 -> ok kept=false

n1 validates rejected code=expired
ask ada -> rejected code=expired
