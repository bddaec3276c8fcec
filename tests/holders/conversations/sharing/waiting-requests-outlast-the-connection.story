all validates valid by=http
n2 validates valid
start 1-10 ada
n1 > validate q ada
wait 100
n1 < cut
finish 1-10 -> ok kept=false
