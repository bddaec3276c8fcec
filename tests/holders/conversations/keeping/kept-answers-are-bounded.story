set max_answers=8
n1 validates valid keep_ms=600000 tags=everyone
start 1-40 user-#
finish 1-40 -> ok

# Whoever is admitted now is admitted from memory.
n1 validates rejected
start 101-140 user-#
finish 101-140 -> ok rejected most_ok=8

# Making room has not cut the others loose from their tag.
n1 < forget id=1 tags=everyone
n1 > forgot id=1
start 201-240 user-#
finish 201-240 -> rejected

n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok kept=false
ask ada -> ok kept=true
