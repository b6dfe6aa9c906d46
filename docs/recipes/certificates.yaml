# Add this to config.yaml, in place of its api section.
api:
  # 0.0.0.0:7401, with that port open, to serve other machines.
  listen: 127.0.0.1:7401
  # The issuer of grants. Grid software takes only https, and the name must be in the certificate.
  url: https://troth.example.org:7401
  tls_cert: /etc/site/server.crt
  tls_key: /etc/site/server.key
  # Only for signing in by certificate. On a grid site: /etc/grid-security/certificates
  client_cas: /etc/site/users.crt
  # voms_dir: /etc/grid-security/vomsdir
