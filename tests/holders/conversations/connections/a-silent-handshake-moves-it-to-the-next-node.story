timeouts 500 2500 10000

n1 handshake hang
all validates valid
ask ada -> ok
reach n2
