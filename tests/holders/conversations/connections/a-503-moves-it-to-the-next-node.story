start 1 ada
n1 > validate q ada
n1 < answer q failed
n1 > release
n1 > end
n2 POST validate q ada
n2 < answer q failed
n3 POST validate q ada
n3 < answer q valid
finish 1 -> ok
reach any
