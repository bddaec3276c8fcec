all validates valid keep_ms=600000 tags=ada
all checks valid keep_ms=600000 tags=ada
ask ada role=auditor -> unavailable
reach any
all checks allowed keep_ms=600000 tags=ada body='{"allowed": 1, "reason": "granted", "source": "role", "position": "1-42"}'
ask ada role=auditor -> unavailable
reach any
all checks allowed keep_ms=600000 tags=ada status=403
ask ada role=auditor -> unavailable

reach any
all checks denied
ask ada role=auditor -> denied
