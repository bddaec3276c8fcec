start 1-20 ada
n1 > validate q ada
wait 100
n1 < answer q valid keep_ms=600000 tags=ada
finish 1-20 -> ok

start 21-40 ada role=auditor
n1 > check c ada role=auditor
wait 100
n1 < answer c allowed keep_ms=600000 tags=ada
finish 21-40 -> ok

n1 < forget id=1 tags=nobody
n1 > forgot id=1
