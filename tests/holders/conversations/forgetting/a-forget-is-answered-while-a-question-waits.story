# A real node holds the answer back until it has this reply.
start 1 ada
n1 > validate q ada
n1 < forget id=1 tags=ada
n1 > forgot id=1
n1 < forget id=a-string all=true
n1 > forgot id=a-string
n1 < answer q rejected
finish 1 -> rejected
