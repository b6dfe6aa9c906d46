# Add this to config.yaml.
oidc:
  issuer: https://login.example.org
  audience: troth
  claim: email
  # For "troth login": a public client that may use the device flow.
  client_id: troth
  scopes: openid offline_access
