package api

import (
	"bufio"
	"net/http"
	"time"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/pace"
)

func (s *server) routes() []route {
	const user, service, scheduler = contract.UserCaller, contract.ServiceCaller, contract.SchedulerCaller
	n := s.node
	services := func(caller contract.Caller, _ contract.None) (contract.Services, error) {
		return n.Services.List(caller), nil
	}
	link := func(caller contract.Caller, _ contract.None) (contract.Link, error) {
		return s.site.LinkFor(caller), nil
	}
	var (
		whole    = partOf(n, func(n *node.Node) *node.Node { return n })
		members  = partOf(n, func(n *node.Node) *node.Members { return n.Members })
		trust    = partOf(n, func(n *node.Node) *node.Trust { return n.Trust })
		ingest   = partOf(n, func(n *node.Node) *node.Ingest { return n.Ingest })
		policy   = partOf(n, func(n *node.Node) *node.Policy { return n.Policy })
		users    = partOf(n, func(n *node.Node) *node.Users { return n.Users })
		guests   = partOf(n, func(n *node.Node) *node.Guests { return n.Guests })
		feedback = partOf(n, func(n *node.Node) *node.Feedback { return n.Feedback })
		tokens   = partOf(n, func(n *node.Node) *node.Tokens { return n.Tokens })
	)
	return []route{
		handle("GET /v1/status", "Describe the node", reading(n.Status)),
		handle("GET /v1/signin", "Say how users sign in", reading(n.SignInMethods)).open(),
		handle("GET /v1/whoami", "Describe the caller, and what a user may do", personal(n.Whoami)).also(user, service, scheduler, contract.MetricsCaller),
		handle("POST /v1/ui/links", "Make a link that signs a browser in to the web page", personal(link)),

		handle("POST /v1/invitations", "Invite a domain", acting(members, (*node.Members).Invite)),
		handle("GET /v1/invitations", "List the open invitations", reading(n.Members.Invitations)),
		handle("POST /v1/invitations/withdraw", "Withdraw an invitation", acting(members, (*node.Members).Withdraw)),
		handle("POST /v1/join", "Redeem an invitation", actingLong(members, (*node.Members).Join)),
		handle("POST /v1/leave", "Leave the federation", actingLong(members, (*node.Members).Leave)),
		handle("GET /v1/domains", "List the known domains", reading(n.Members.List)),
		handle("POST /v1/domains", "Approve, block, unblock, forget or follow a domain", acting(members, (*node.Members).Change)),
		handle("GET /v1/trust", "Show the trust in every domain", reading(n.Trust.View)),
		handle("GET /v1/trust/terms", "Explain how the trust in one domain was computed", plain(n.Trust.Explain)),
		handle("GET /v1/trust/own", "Show what the members say about this domain", waiting(n.Trust.OwnStanding)),
		handle("GET /v1/trust/matrix", "Show what each member reports about each other domain", reading(n.Trust.Matrix)),
		handle("GET /v1/trust/history", "Show how the trust in one domain, or in each, has moved", waiting(n.Trust.Histories)),
		handle("POST /v1/trust/pin", "Pin or unpin the trust in a domain", acting(trust, (*node.Trust).Pin)),
		handle("POST /v1/ratings", "Record this domain's ratings of others", acting(ingest, (*node.Ingest).Ratings)).upTo(maxBatchBody),
		handleInto("POST /v1/jobs", "Record finished jobs", acting(ingest, (*node.Ingest).Jobs), roomForJobs).forScheduler().upTo(maxBatchBody),
		handle("POST /v1/jobs/admit", "Decide whether a scheduler may queue a job", plain(n.Gate.Admit)).forScheduler(),
		handle("GET /v1/logins", "List the limits that users are to have in the scheduler", plain(n.Users.Logins)).forScheduler(),
		handle("GET /v1/report", "Report how efficiently jobs used the resources that they were allocated", waiting(n.Journal.Report)),

		handle("GET /v1/policy", "Show the policy", reading(n.Policy.Describe)),
		handle("POST /v1/policy", "Apply a policy, or list what it would change", acting(policy, (*node.Policy).Apply)).upTo(maxBatchBody),
		handle("GET /v1/users", "List users", personal(s.listUsers)).also(scheduler),
		handle("POST /v1/users", "Add a user", acting(users, (*node.Users).Add)),
		handle("POST /v1/users/import", "Add or sync a batch of users", acting(ingest, (*node.Ingest).Users)).upTo(maxBatchBody),
		handle("GET /v1/user", "Show a user", personal(n.Users.Get)).also(user, scheduler),
		handle("POST /v1/user", "Change a user", acting(users, (*node.Users).Change)),
		handle("POST /v1/users/exempt", "Exempt some users' jobs from being rated, for a limited time", acting(users, (*node.Users).Exempt)),
		handle("GET /v1/guests", "List guests", plain(n.Guests.List)),
		handle("GET /v1/guest", "Show a guest", plain(n.Guests.Get)),
		handle("POST /v1/guest", "Suspend, resume or reset a guest", acting(guests, (*node.Guests).Change)),
		handle("GET /v1/services", "List this domain's services", personal(services)).also(service),
		handle("POST /v1/services/downtime", "Announce or end the downtime of a service", personal(n.Services.Announce)).also(service),
		handle("GET /v1/find", "Find the services in all member domains, or those of a kind", n.Services.Find).also(user),

		handle("POST /v1/grants", "Ask for a grant", n.Grants.Request).also(user),
		handle("POST /v1/grants/renew", "Renew a grant, using its renewal credential", waiting(n.Grants.Renew)).open(),
		handle("POST /v1/grants/check", "Ask whether a grant is still valid", personal(n.Grants.Check)).also(user, service),
		handle("POST /v1/grants/revoke", "Revoke a grant", personal(n.Grants.Revoke)).also(user, service).unlimited(),
		handle("POST /v1/feedback", "Rate a grant", personal(n.Feedback.Rate)).also(user, service),
		handle("POST /v1/incidents", "Report that a user has misused a service", n.Feedback.Report).also(service),
		handle("POST /v1/usage", "Count part of a server's log against a service's budget", n.Usage.Report).also(service).upTo(maxBatchBody),
		handle("GET /v1/usage/logs", "Say how far the logs of a service have been counted", personal(n.Usage.Logs)).also(service),
		handle("POST /v1/retractions", "Retract ratings, or list what that would change", actingLong(feedback, (*node.Feedback).Retract)),

		handle("GET /v1/tokens", "List the tokens", reading(n.Tokens.List)),
		handle("POST /v1/tokens", "Make a token", acting(tokens, (*node.Tokens).Make)),
		handle("POST /v1/tokens/revoke", "Revoke a token", personal(s.revokeToken)),
		handle("GET /v1/log", "Read the log", n.Journal.ReadContext).also(service),
		handle("GET /v1/alerts", "List the open alerts", reading(n.Journal.Alerts)),

		handle("GET /v1/doctor", "Check the node and its peers", waiting(n.Examine)),
		handle("POST /v1/keys/rotate", "Replace the domain's key, the grant key or both", acting(whole, (*node.Node).Rotate)),
		handle("POST /v1/clock/accept", "Accept the machine's clock as correct after a clock jump", acting(whole, (*node.Node).AcceptClock)),
		handle("POST /v1/reload", "Read policy.yaml and config.yaml again", acting(whole, (*node.Node).Reload)),
		raw("GET /v1/backup", "Download a backup", s.backup),
		raw("GET /metrics", "Scrape the metrics", s.metrics()).also(contract.MetricsCaller, contract.ReaderCaller),

		raw("POST /access/v1/evaluation", "Decide a request", authzen(s.evaluateOne)).also(service, scheduler),
		raw("POST /access/v1/evaluations", "Decide a batch of requests", authzen(s.evaluateAll)).also(service, scheduler).upTo(maxEvaluationsBody),
		raw("POST /access/v1/search/subject", "List the users who may do something", authzen(s.searchSubjects)).also(service, scheduler),
		raw("POST /access/v1/search/resource", "List the policy's objects on which a user may do something", authzen(s.searchResources)).also(service, scheduler),
		raw("POST /access/v1/search/action", "List what a user may do with an object", authzen(s.searchActions)).also(service, scheduler),
		// These two routes need no token, because the grant in the request is sufficient proof.
		raw("/auth/nginx", "Decide for nginx's auth_request", s.forwardAuth(original)).open(),
		raw("/auth/forward", "Decide for Caddy's or Traefik's forward auth", s.forwardAuth(forwarded)).open(),

		handle("GET /healthz", "Ask whether the process answers", reading(func() contract.Health { return contract.Health{Status: "ok"} })).open(),
		handle("GET /readyz", "Ask whether the node accepts writes and can work with other domains", plain(n.Ready)).open(),
		handle("GET /.well-known/authzen-configuration", "Discover the AuthZEN endpoints", reading(s.authzenConfiguration)).open(),
		handle("GET /.well-known/openid-configuration", "Discover the issuer of grants and the URL of its keys", reading(s.openIDConfiguration)).open(),
		raw("GET /.well-known/grant.crt", "Get the keys that verify grants, as certificates", s.grantCertificates).open(),
		raw("GET /.well-known/jwks.json", "Get the keys that verify grants", s.grantKeys).open(),
	}
}

// listUsers lists the users, and hides their attributes from a scheduler.
func (s *server) listUsers(caller contract.Caller, q contract.UsersQuery) (contract.Users, error) {
	page, err := s.node.Users.List(q)
	for i := range page.Users {
		if caller.Kind == contract.SchedulerCaller {
			page.Users[i].Attrs = nil
		}
	}
	return page, err
}

// revokeToken revokes a token. For an admin token it also ends all sessions of the web page, because a stolen
// token may have been used to open one.
func (s *server) revokeToken(caller contract.Caller, which contract.ByID) (contract.Token, error) {
	token, err := s.node.As(caller).Tokens.Revoke(which)
	if err == nil && token.Kind == contract.AdminCaller {
		s.site.SignOutAll()
	}
	return token, err
}

// backup streams a backup. It buffers the first bytes, so that an early failure can still be sent as an error
// reply. A later failure leaves the stream without its checksum, and the client then rejects it.
func (s *server) backup(w http.ResponseWriter, _ *http.Request, _ contract.Caller) error {
	_ = http.NewResponseController(w).SetWriteDeadline(pace.Now().Add(time.Hour)) // else the server's own applies
	w.Header().Set("Content-Type", "application/octet-stream")
	out := bufio.NewWriterSize(w, 64<<10)
	if err := s.node.Backup(out); err != nil {
		return err
	}
	return out.Flush()
}

// roomForJobs allocates a batch according to the size of the request's body. Growing the slice step by step
// would allocate five times as much memory.
func roomForJobs(r *http.Request) contract.Jobs {
	const jobBytes = 100
	return contract.Jobs{Jobs: make([]contract.Job, 0, min(max(r.ContentLength, 0)/jobBytes, contract.MaxBatch))}
}
