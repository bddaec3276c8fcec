set client_id=null client_secret=null
start 1 ada resource=documents action=read
n1 POST validate q ada
n1 < answer q valid
n1 POST check c ada resource=documents action=read
n1 < answer c allowed
finish 1 -> ok kept=false

n1 validates valid
n1 checks denied code=no_policy
ask ada resource=documents action=read -> denied code=no_policy
n1 validates rejected code=revoked
ask ada -> rejected code=revoked
all unvisited
warnings 1
