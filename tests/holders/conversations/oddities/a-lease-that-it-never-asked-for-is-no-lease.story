# There is no moment of asking to count it from.
all grants ms=0
n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok
n1 < lease id=987654 ms=600000
reach any
all validates rejected
ask ada -> rejected
