n1 grants stepwise
start 1 ada
n1 > renew r
n1 > validate q ada
n1 < greeting release=2
n1 < lease r ms=600000 term=3
n1 < hint id=1 tags=ada all=true
n1 < answer q valid keep_ms=600000 tags=ada took='{"us": [1, 2]}'
finish 1 -> ok

n1 < hint id=2 tags=ada all=true
n1 < forget id=3 tags=nobody because=logout
n1 > forgot id=3
ask ada -> ok kept=true
