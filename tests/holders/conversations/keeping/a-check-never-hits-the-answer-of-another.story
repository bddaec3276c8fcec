n1 validates valid keep_ms=600000 tags=users
n1 checks allowed keep_ms=600000 tags=users
ask ada resource=documents action=read -> ok
ask ada role=auditor -> ok

n1 checks denied
ask bob resource=documents action=read -> denied
ask bob role=auditor -> denied
ask ada resource=documents action=write -> denied
ask ada resource=reports action=read -> denied
ask ada resource=Documents action=read -> denied
ask ada resource=auditor action=read -> denied
ask ada role=admin -> denied
ask ada role=documents -> denied
ask ada role=documentsread -> denied
ask ada role=documents:read -> denied

ask ada resource=documents action=read -> ok
ask ada role=auditor -> ok
