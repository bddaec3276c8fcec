n1 grants ms=0
start 1 ada
n1 > validate first ada
start 2 ada
wait 100
n1 < answer first valid keep_ms=600000 tags=ada
finish 1 -> ok
n1 > validate second ada
n1 < answer second rejected
finish 2 -> rejected
