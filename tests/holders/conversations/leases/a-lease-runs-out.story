n1 grants stepwise
start 1 ada
n1 > renew r
n1 > validate q ada
n1 < lease r ms=200
n1 < answer q valid keep_ms=600000 tags=ada
finish 1 -> ok

# Idle meanwhile, it lets the lease go: the reply is its next message.
wait 400
n1 < forget id=1 tags=nobody
n1 > forgot id=1

start 2 ada
n1 > renew r
n1 > validate q ada
n1 < lease r ms=600000
n1 < answer q rejected
finish 2 -> rejected
