case all all=true
# A later release may have other ways to say what to forget.
case neither-tags-nor-all subjects=ada

n1 validates valid keep_ms=600000 tags=ada
n1 checks allowed keep_ms=600000 tags=roles
ask ada role=auditor -> ok
n1 validates valid keep_ms=600000 tags=[]
ask bob -> ok

n1 < forget id=7 $case
n1 > forgot id=7
n1 validates valid keep_ms=600000 tags=ada
n1 checks denied
ask bob -> ok kept=false
ask ada -> ok kept=false
ask ada role=auditor -> denied

# The lease is untouched, so new answers are used.
ask ada -> ok kept=true
