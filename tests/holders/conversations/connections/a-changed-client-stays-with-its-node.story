n1 validates valid keep_ms=600000 tags=bob
ask bob -> ok
n1 validates stepwise
start 1 ada
n1 > validate q ada

n1 < forget id=1 all=true
n1 > forgot id=1
n1 < close 1008 "client_changed: the client has been changed or deleted"

# The node is not at fault, so it gets the question that was under way, and the next socket.
n1 POST validate q ada
n1 < answer q valid
finish 1 -> ok kept=false
n1 validates rejected by=socket
ask bob -> rejected
n2 unvisited
n3 unvisited
