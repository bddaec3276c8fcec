# Not even if a wrong node says that it may be.
n1 validates valid keep_ms=600000 tags=ada
n1 checks denied code=condition_not_met keep_ms=600000 tags=ada
ask ada resource=documents action=read times=2 -> denied code=condition_not_met

# The token can be revoked between its validation and its check.
n1 checks rejected code=revoked keep_ms=600000 tags=ada
ask ada resource=documents action=read times=2 -> rejected code=revoked

n1 checks allowed
ask ada resource=documents action=read -> ok
