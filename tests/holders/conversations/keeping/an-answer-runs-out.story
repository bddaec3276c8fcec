n1 validates valid keep_ms=600000 tags=bob
n1 checks allowed keep_ms=200 tags=bob
ask bob role=auditor -> ok
n1 validates valid keep_ms=200 tags=ada
ask ada -> ok
wait 210

n1 validates rejected code=expired
n1 checks denied
ask ada -> rejected code=expired
ask bob role=auditor -> denied
ask bob -> ok kept=true
