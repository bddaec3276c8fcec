# Not even if a wrong node says that it may be.
n1 validates rejected code=unknown_key keep_ms=600000 tags=ada
ask ada times=2 -> rejected code=unknown_key

n1 validates valid
ask ada -> ok kept=false
