n1 validates valid keep_ms=0 tags=ada
n1 checks allowed keep_ms=0 tags=ada
ask ada role=auditor times=2 -> ok kept=false

n1 checks denied
ask ada role=auditor -> denied
n1 validates rejected
ask ada -> rejected
