# Traefik's own settings, for api.yml or web.yml. From this folder: traefik --configFile traefik.yml

global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  public:
    address: 127.0.0.1:8080
    asDefault: true
    http:
      # Traefik does not match /open/..%2Fadmin as /admin, and what is behind it might.
      encodedCharacters:
        allowEncodedSlash: false

  # forwardAuth takes one address, so it asks here, and Traefik picks a node that is up. Keep this on loopback.
  quorate:
    address: 127.0.0.1:8079
    forwardedHeaders:
      trustedIPs: [127.0.0.1/32]

providers:
  file:
    filename: api.yml
