# The holder may give up or try HTTP, where it fares no better. Each `reach` gets it a socket if it dropped the last.
all validates valid keep_ms=600000 tags=ada body='{"valid": true}'
ask ada -> unavailable
reach any
all validates valid keep_ms=600000 tags=ada body='{"valid": "false", "claims": {"sub": "ada"}}'
ask ada -> unavailable
reach any
all validates valid keep_ms=600000 tags=ada body='{"claims": {"iss": "i", "sub": "ada", "aud": "api", "iat": 1, "exp": 9999999999, "jti": "j", "client_id": "app", "tenant_id": "default"}}'
ask ada -> unavailable
reach any
all validates valid keep_ms=600000 tags=ada body=null
ask ada -> unavailable
reach any
all validates valid keep_ms=600000 tags=ada status=403
ask ada -> unavailable
reach any
all validates allowed keep_ms=600000 tags=ada
ask ada -> unavailable

reach any
all validates rejected
ask ada -> rejected
