# Add this to config.yaml, in place of its api section.
api:
  listen: 127.0.0.1:7401
  tls_cert: /etc/site/server.crt
  tls_key: /etc/site/server.key
  client_cas: /etc/site/users.crt
