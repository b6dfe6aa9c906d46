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
  - name: data
    kind: storage
    audience: "https://data.example.org"
    max_ttl: 1h
    description: Project space
    url: "roots://data.example.org:1094/"
    probe: "tcp://data.example.org:1094"
    budget: {requests: 100000, bytes: 2TB, refused: 200, per: 1d}
guests:
  - {domain: "*", max_role: member}
