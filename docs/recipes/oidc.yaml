# Add this to config.yaml.
oidc:
  issuer: https://login.example.org
  audience: troth
  claim: email
