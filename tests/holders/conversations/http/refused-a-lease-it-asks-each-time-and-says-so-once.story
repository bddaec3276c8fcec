case 400 400
case 401 401
case 403 403
case 404 404

all handshake $case
all validates valid
all checks allowed
start 1-5 user-#
finish 1-5 -> ok kept=false
ask ada role=auditor times=3 -> ok kept=false

all checks denied
ask ada role=auditor -> denied
all validates rejected
ask ada -> rejected
warnings 1
