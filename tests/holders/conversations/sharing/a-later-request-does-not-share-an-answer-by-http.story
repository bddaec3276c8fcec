set client_id=null client_secret=null
start 1 ada
n1 POST validate first ada
start 2 ada
wait 100
n1 < answer first valid
finish 1 -> ok
n1 POST validate second ada
n1 < answer second rejected
finish 2 -> rejected
