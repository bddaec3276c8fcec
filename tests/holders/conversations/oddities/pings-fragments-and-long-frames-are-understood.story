start 1 ada
n1 > validate q ada
n1 < ping id=are-you-there
n1 > pong id=are-you-there
n1 < answer q valid keep_ms=600000 tags=adå✓
finish 1 -> ok
# The length of this frame takes eight bytes to write.
n1 < forget id=1 tags=nobody padding=70000
n1 > forgot id=1
ask ada -> ok kept=true

n1 < fragments forget id=2 tags=adå✓
n1 > forgot id=2
n1 validates rejected
ask ada -> rejected
