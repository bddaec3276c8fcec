set client_id=null client_secret=null
all validates valid body='<html>Sign in to this network</html>'
ask ada -> unavailable
all validates valid body='{"valid": true}'
ask ada -> unavailable
all validates valid body='{"claims": {"iss": "i", "sub": "ada", "aud": "api", "iat": 1, "exp": 9999999999, "jti": "j", "client_id": "app", "tenant_id": "default"}}'
ask ada -> unavailable
all validates valid body='{"valid": false, "claims": {"iss": "i", "sub": "ada", "aud": "api", "iat": 1, "exp": 9999999999, "jti": "j", "client_id": "app", "tenant_id": "default"}}'
ask ada -> rejected unavailable
all validates valid status=202
ask ada -> unavailable
# A proxy's 401 says nothing about the token.
all validates valid status=401 body='{"code": "invalid_client"}'
ask ada -> unavailable

all validates valid
all checks allowed body='{"allowed": "false", "reason": "no_role", "source": "default", "position": "1-42"}'
ask ada role=auditor -> unavailable
all checks allowed status=202
ask ada role=auditor -> unavailable
ask ada -> ok
