# These settings give the API TLS, and let users sign in with certificates. They replace the api section of config.yaml.
api:
  # To serve other machines, listen on 0.0.0.0:7401 and open that port.
  listen: 127.0.0.1:7401
  # This URL is the issuer of grants. Grid software accepts only https, and the host name must be in the certificate.
  url: https://troth.example.org:7401
  tls_cert: /etc/site/server.crt
  tls_key: /etc/site/server.key
  # This is needed only for signing in with certificates. On a grid site, use /etc/grid-security/certificates.
  client_cas: /etc/site/users.crt
  # voms_dir: /etc/grid-security/vomsdir
