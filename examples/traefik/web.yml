# Two web applications with no sign-in of their own: a wiki for everyone, and one for the group `ops`. One sign-in serves
# both. The addresses are those of `quorate dev`. Name this file in traefik.yml, in place of api.yml.

http:
  routers:
    wiki:
      rule: Host(`wiki.example.localhost`)
      middlewares: [anyone]
      service: wiki
    ops:
      rule: Host(`ops.example.localhost`)
      middlewares: [operators]
      service: ops
    quorate:
      entryPoints: [quorate]
      rule: Path(`/v1/forward-auth`)
      middlewares: [next-node]
      service: quorate

  middlewares:
    anyone:
      forwardAuth: &ask
        address: http://127.0.0.1:8079/v1/forward-auth?client=intranet&cookie_domain=example.localhost
        # Otherwise a caller could say which method, host and path it had asked for.
        trustForwardHeader: false
        # A node gets the credential, and what shows whether a browser is navigating, and from which origin.
        authRequestHeaders:
          [Authorization, Cookie, Accept, Origin, Sec-Fetch-Site, Sec-Fetch-Mode, Access-Control-Request-Method, X-Correlation-ID]
        # Removes the caller's own, and copies the answer's. Many frameworks read X_Auth_Roles as X-Auth-Roles.
        authResponseHeadersRegex: (?i)^X[^a-z0-9]Auth[^a-z0-9]
        maxResponseBodySize: 65536
    operators:
      forwardAuth:
        <<: *ask
        address: http://127.0.0.1:8079/v1/forward-auth?client=intranet&cookie_domain=example.localhost&group=ops
    next-node:
      retry:
        attempts: 3

  services:
    wiki:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8000
    ops:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8001
    quorate:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:7400
          - url: http://127.0.0.1:7401
          - url: http://127.0.0.1:7402
        healthCheck:
          path: /readyz
          interval: 1s
          timeout: 900ms
        serversTransport: quorate

  serversTransports:
    quorate:
      forwardingTimeouts:
        dialTimeout: 1s
        responseHeaderTimeout: 10s
