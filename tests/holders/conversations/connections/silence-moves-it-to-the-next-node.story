timeouts 500 2500 10000

n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok
n1 validates stepwise
start 1 ada
n1 > validate q ada
n2 POST validate q ada
n2 < answer q valid
finish 1 -> ok
n1 > release
n1 > end

reach n2
n2 validates rejected
ask bob -> rejected
