# Add these routes to policy.yaml. The first route that matches a request gives its service and its action.
# The path of the request is the object.
# The destination of a MOVE or COPY is decided as a PUT and a DELETE.
routes:
  - {methods: [GET, HEAD, OPTIONS, PROPFIND, COPY], path: "/*", service: data, action: read, client_certs: true}
  - {methods: [PUT, MKCOL, DELETE, MOVE, PROPPATCH, LOCK, UNLOCK], path: "/*", service: data, action: write, client_certs: true}
  - {methods: [POST], path: /jobs, service: gpu, action: submit, client_certs: true}
