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
    description: Project space
    url: "http://127.0.0.1:8080"
    probe: "http://127.0.0.1:8000/"
    budget: {requests: 100000, bytes: 2TB, refused: 200, per: 1d}
routes:
  - {methods: [GET, HEAD, OPTIONS, PROPFIND, COPY], path: "/*", service: data, action: read}
  - {methods: [PUT, MKCOL, DELETE, MOVE, PROPPATCH, LOCK, UNLOCK], path: "/*", service: data, action: write}
guests:
  - {domain: "*", max_role: member}
