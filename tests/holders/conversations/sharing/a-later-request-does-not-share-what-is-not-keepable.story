# The first answer may have been given before a revocation that returned before the second request came.
start 1 ada
n1 > validate first ada
start 2 ada
wait 100
n1 < answer first valid keep_ms=0
finish 1 -> ok
n1 > validate second ada
n1 < answer second rejected
finish 2 -> rejected

n1 validates valid keep_ms=600000 tags=bob
start 3 bob role=auditor
n1 > check first bob role=auditor
start 4 bob role=auditor
wait 100
n1 < answer first allowed keep_ms=0
finish 3 -> ok
n1 > check second bob role=auditor
n1 < answer second denied
finish 4 -> denied
