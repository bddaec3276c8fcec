n1 grants ms=0
n1 validates valid keep_ms=600000 tags=ada
n1 checks allowed keep_ms=600000 tags=ada
ask ada role=auditor -> ok
ask ada times=20 -> ok kept=false
n1 checks denied
ask ada role=auditor -> denied

# It rests for about 100 ms after each refusal, and then tries again.
n1 renewed once_in_ms=50
wait 300
n1 grants ms=600000
ask bob -> ok
ask bob -> ok kept=true
