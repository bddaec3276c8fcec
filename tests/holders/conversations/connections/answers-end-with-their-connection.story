case closed close 1001 stopping
case cut cut

n1 validates valid keep_ms=600000 tags=ada
n1 checks allowed keep_ms=600000 tags=ada
ask ada role=auditor -> ok
n1 < $case

# The new connection has a lease, which must not bring them back.
reach n2
n2 validates valid keep_ms=600000 tags=ada
n2 checks denied
ask ada -> ok kept=false
ask ada role=auditor -> denied
ask ada -> ok kept=true
