n1 validates valid keep_ms=600000 tags=ada,session-1,app
ask ada -> ok
n1 validates valid keep_ms=600000 tags=bob,session-1,app
ask bob -> ok
n1 validates valid keep_ms=600000 tags=cy,session-10,app
ask cy -> ok
n1 validates valid keep_ms=600000 tags=di,session-2,app
ask di -> ok
n1 validates rejected

n1 < forget id=41 tags=nobody,session-1
n1 > forgot id=41
ask ada -> rejected
ask bob -> rejected
ask cy -> ok kept=true
ask di -> ok kept=true

n1 < forget id=42 tags=cy,di
n1 > forgot id=42
ask cy -> rejected
ask di -> rejected
