package api

import "github.com/troth-node/troth/node"

func routes(n *node.Node) []route {
	return []route{
		handle("GET /v1/status", "Describe the node", reading(n.Status)),
		handle("POST /v1/invitations", "Invite a domain", plain(n.Members.Invite)),
		handle("POST /v1/join", "Redeem an invitation", n.Members.Join),
		handle("GET /v1/domains", "List the known domains", reading(n.Members.List)),
		handle("POST /v1/domains", "Approve, block, unblock, forget or follow a domain", plain(n.Members.Change)),
		handle("GET /v1/trust", "Show the trust in every domain", reading(n.Trust.View)),
		handle("GET /v1/trust/terms", "Show the trust in one domain, term by term", plain(n.Trust.Explain)),
		handle("POST /v1/ratings", "Record this domain's ratings of others", plain(n.Ingest.Ratings)).large(),
	}
}
