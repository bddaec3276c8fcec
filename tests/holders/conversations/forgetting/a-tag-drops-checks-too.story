n1 validates valid keep_ms=600000 tags=ada
n1 checks allowed keep_ms=600000 tags=ada,policies
ask ada resource=documents action=read -> ok
n1 checks allowed keep_ms=600000 tags=ada,roles
ask ada role=auditor -> ok
n1 checks denied

n1 < forget id=1 tags=policies
n1 > forgot id=1
ask ada resource=documents action=read -> denied
ask ada role=auditor -> ok kept=true

# With the token valid once more, its old check must still be gone.
n1 < forget id=2 tags=ada
n1 > forgot id=2
ask ada -> ok kept=false
ask ada role=auditor -> denied
