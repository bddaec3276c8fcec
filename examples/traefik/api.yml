# An API behind Quorate. Traefik asks a node about every request, so a revocation or a removed policy counts at once.
# The addresses are those of `quorate dev`. traefik.yml names this file.

http:
  # Each says what it needs, by its middleware. The longest rule that matches wins.
  routers:
    rest:
      rule: PathPrefix(`/`)
      middlewares: [anyone]
      service: api
    admin:
      rule: PathPrefix(`/admin`)
      middlewares: [admins]
      service: api
    write-documents:
      rule: PathPrefix(`/documents`)
      middlewares: [writers]
      service: api
    read-documents:
      rule: PathPrefix(`/documents`) && (Method(`GET`) || Method(`HEAD`))
      middlewares: [readers]
      service: api
    delete-documents:
      rule: PathPrefix(`/documents`) && Method(`DELETE`)
      middlewares: [deleters]
      service: api
    quorate:
      entryPoints: [quorate]
      rule: Path(`/v1/forward-auth`)
      middlewares: [next-node]
      service: quorate
    # A node refuses a DPoP proof that it has seen, so every proof goes to the same one.
    quorate-proofs:
      entryPoints: [quorate]
      rule: Path(`/v1/forward-auth`) && HeaderRegexp(`DPoP`, `.`)
      middlewares: [await-health-check]
      service: one-node

  middlewares:
    anyone:
      forwardAuth: &ask
        address: http://127.0.0.1:8079/v1/forward-auth?audience=api
        # Otherwise a caller could say which method, host and path it had asked for.
        trustForwardHeader: false
        # A node gets the credential, and what shows whether another origin made the request.
        authRequestHeaders:
          [Authorization, DPoP, Cookie, Origin, Sec-Fetch-Site, Access-Control-Request-Method, X-Correlation-ID]
        # Removes the caller's own, and copies the answer's. Many frameworks read X_Auth_Roles as X-Auth-Roles.
        authResponseHeadersRegex: (?i)^X[^a-z0-9]Auth[^a-z0-9]
        maxResponseBodySize: 65536
    admins:
      forwardAuth:
        <<: *ask
        address: http://127.0.0.1:8079/v1/forward-auth?audience=api&role=admin
    readers:
      forwardAuth:
        <<: *ask
        address: http://127.0.0.1:8079/v1/forward-auth?audience=api&permission=documents:read
    writers:
      forwardAuth:
        <<: *ask
        # A browser's CORS preflight has no token. It reaches the API with no identity, for the API to answer.
        address: http://127.0.0.1:8079/v1/forward-auth?audience=api&permission=documents:write&allow_preflight=true
    deleters:
      forwardAuth:
        <<: *ask
        address: http://127.0.0.1:8079/v1/forward-auth?audience=api&permission=documents:delete
    next-node:
      retry:
        attempts: 3
    await-health-check:
      retry:
        attempts: 5
        initialInterval: 500ms

  services:
    api:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8000
    quorate:
      loadBalancer: &nodes
        servers:
          - url: http://127.0.0.1:7400
          - url: http://127.0.0.1:7401
          - url: http://127.0.0.1:7402
        healthCheck:
          path: /readyz
          interval: 1s
          timeout: 900ms
        serversTransport: quorate
    one-node:
      loadBalancer:
        <<: *nodes
        # It picks among the healthy by who is asking, which here is always Traefik itself.
        strategy: hrw

  serversTransports:
    quorate:
      forwardingTimeouts:
        dialTimeout: 1s
        responseHeaderTimeout: 3s
