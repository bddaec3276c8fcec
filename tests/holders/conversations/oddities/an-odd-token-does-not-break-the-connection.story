token enormous text=x times=200000
# These two are under the limit of a message until they are written as JSON, or as UTF-8.
token escaped text='"\u0001"' times=30000
token wide text=✓ times=50000
token long text=x times=20000
token quoted text='"a\"},\\ \r\nX-Header: \u0000 é 😀"'
token empty text='""'

n1 validates valid keep_ms=600000 tags=ada
ask ada -> ok

# The holder may reject them by itself, or ask by HTTP.
all validates rejected code=malformed
ask enormous -> rejected
ask escaped -> rejected
ask wide -> rejected
ask long -> rejected
ask quoted -> rejected
ask empty -> rejected
all checks denied
ask ada resource=documents action=read padding=200000 -> denied

ask ada -> ok kept=true
n1 < forget id=1 tags=ada
n1 > forgot id=1
