case closed close 1001 stopping
case cut cut

n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok
n1 validates stepwise
start 1 ada
n1 > validate q ada
start 2 bob role=auditor
n1 > check c bob role=auditor
n2 checks denied code=no_role by=http
n1 < $case

n2 POST validate q ada
n2 < answer q valid
finish 1 -> ok kept=false
finish 2 -> denied code=no_role

# Nothing is kept from HTTP, and nothing from the old connection.
all validates rejected
ask ada -> rejected
ask bob -> rejected
reach n2
