# Both come in one read. A holder that leaves the storing to the request that asked stores it too late.
start 1 ada
n1 > validate q ada
n1 < answer q valid keep_ms=600000 tags=ada
n1 < forget id=1 tags=ada
n1 > forgot id=1
finish 1 -> ok

n1 validates rejected
ask ada -> rejected

n1 validates valid keep_ms=600000 tags=bob
start 2 bob role=auditor
n1 > check c bob role=auditor
n1 < answer c allowed keep_ms=600000 tags=roles
n1 < forget id=2 tags=roles
n1 > forgot id=2
finish 2 -> ok

n1 checks denied
ask bob role=auditor -> denied
