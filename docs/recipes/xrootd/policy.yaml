roles:
  - name: member
    trust: [0.5, 1]
    includes: [restricted]
    allow:
      - {service: data, actions: [read, write], objects: ["/projects/*"]}
  - name: restricted
    trust: [0, 0.5]
    allow:
      - {service: data, actions: [read], objects: ["/public/*"]}
services:
  - {name: data, kind: storage, audience: "https://data.example.org", max_ttl: 1h}
guests:
  - {domain: "*", max_role: member}
