# Add these settings to config.yaml to let users sign in with your OpenID Connect provider.
oidc:
  issuer: https://login.example.org
  audience: troth
  claim: email
  # "troth login" uses this client, which must be a public client that may use the device flow.
  client_id: troth
  # Most providers release the "email" claim only if the "email" scope is requested.
  scopes: openid email offline_access
  # If the provider demands a secret of this client, set client_secret. The node publishes it.
