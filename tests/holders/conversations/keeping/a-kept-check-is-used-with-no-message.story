start 1 ada resource=documents action=read
n1 > validate q ada
n1 < answer q valid keep_ms=600000 tags=ada
n1 > check c ada resource=documents action=read
n1 < answer c allowed keep_ms=600000 tags=ada
finish 1 -> ok

ask ada resource=documents action=read times=5 -> ok kept=true

start 2 ada role=auditor
n1 > check c ada role=auditor
n1 < answer c denied code=no_role
finish 2 -> denied code=no_role
