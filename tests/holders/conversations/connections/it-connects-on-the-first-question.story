wait 200
all unvisited
start 1 ada
n1 > validate q ada
n1 < answer q valid
finish 1 -> ok
n2 unvisited
n3 unvisited
