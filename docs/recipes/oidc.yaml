# Add this to config.yaml.
oidc:
  issuer: https://login.example.org
  audience: troth
  claim: email
  # For "troth login": a public client that may use the device flow.
  client_id: troth
  # Most providers release the claim email only with the scope email.
  scopes: openid email offline_access
  # If the provider demands a secret of this client, set client_secret. The node publishes it.
