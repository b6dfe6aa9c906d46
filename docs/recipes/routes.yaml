# Add this to policy.yaml. The first route that matches gives the service and the action; the path is the object.
routes:
  - {methods: [GET, HEAD, OPTIONS, PROPFIND], path: "/*", service: data, action: read, client_certs: true}
  - {methods: [PUT, MKCOL, DELETE], path: "/*", service: data, action: write, client_certs: true}
  - {methods: [POST], path: /jobs, service: gpu, action: submit, client_certs: true}
