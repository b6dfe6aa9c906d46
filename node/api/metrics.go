package api

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
)

func (s *server) metrics() handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s.node}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	page := promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
	return func(w http.ResponseWriter, r *http.Request, _ contract.Caller) error {
		page.ServeHTTP(w, r)
		return nil
	}
}

// collector reads the node's figures when it is scraped. None names a user.
type collector struct{ node *node.Node }

// countHelp begins the help text of each counter in Status.Counts.
var countHelp = map[string]string{
	"grants":       "Grants issued",
	"refusals":     "Requests for a grant that were refused",
	"ratings":      "Ratings recorded",
	"role_changes": "Changes of a user's role",
	"rate_limited": "Requests and renewals refused by the rate limit",
}

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, label ...string) {
		desc := prometheus.NewDesc("troth_"+name, help, label[:len(label)/2], nil)
		out <- prometheus.MustNewConstMetric(desc, kind, value, label[len(label)/2:]...)
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	s := c.node.Status()
	emit(gauge, "info", "Always 1. The labels give the node's version and its trust profile.", 1, "version", "profile", s.Version, s.Profile)
	emit(gauge, "members", "Number of other domains in this node's federation.", float64(s.Members))
	emit(gauge, "links", "Number of members to which this node has a direct, working connection.", float64(s.Links))
	emit(gauge, "unreachable_members", "Number of members that have not answered for mesh.unreachable_after.", float64(len(s.Unreachable)))
	for _, domain := range s.Unreachable {
		emit(gauge, "domain_unreachable", "1 for each member that has not answered for mesh.unreachable_after.", 1, "domain", domain)
	}
	if !s.CertificateExpires.IsZero() {
		emit(gauge, "certificate_expiry_timestamp_seconds", "When the API's certificate expires, as a Unix time.", float64(s.CertificateExpires.Unix()))
	}
	emit(gauge, "vectors", "Number of members whose report (trust vector) this node holds.", float64(s.Vectors))
	emit(gauge, "users", "Number of users in this domain.", float64(s.Users))
	emit(gauge, "outbox", "Number of ratings and notices that other domains have yet to acknowledge.", float64(s.Outbox))
	emit(gauge, "notifications", "Number of notifications waiting to be delivered to the webhook or command.", float64(s.Notifications))
	alerts := c.node.Journal.Alerts()
	emit(gauge, "alerts", "Number of open alerts.", float64(alerts.Total))
	for kind, n := range alerts.Kinds {
		emit(gauge, "open_alerts", "Number of open alerts, by kind.", float64(n), "kind", kind)
	}
	for what, counts := range s.Counts {
		for kind, n := range counts {
			emit(counter, what+"_total", countHelp[what]+" since the node started, by kind.", float64(n), "kind", kind)
		}
	}
	emit(gauge, "disk_room_bytes", "Bytes that can still be written to the disk before the node refuses writes.", float64(s.DiskRoom))
	emit(counter, "view_recomputations_total", "Number of times that the trust in other domains has been recomputed.", float64(s.Recomputations))
	for kind, n := range s.Entries {
		emit(counter, "journal_entries_total", "Entries written to the log, such as grants, refusals, ratings and role changes, by kind.", float64(n), "kind", kind)
	}
	for reason, n := range s.Refused {
		emit(counter, "refused_messages_total", "Messages from other nodes that were ignored or refused, by reason. Duplicates are included.", float64(n), "reason", reason)
	}
	view := c.node.Trust.Latest()
	for _, standing := range view.Domains {
		if standing.Pinned {
			emit(gauge, "domain_pinned", "1 for each domain whose trust the operator has pinned.", 1, "domain", standing.Domain)
		}
	}
	for r := range view.Recommenders() {
		standing, _ := view.Standing(r.Domain)
		emit(gauge, "domain_trust", "This domain's trust, from 0 to 1, in each member whose report it uses.", standing.Trust, "domain", r.Domain)
		const sideHelp = "This domain's trust in each member whose report it uses, as a host (its services) and as a home (its users)."
		emit(gauge, "domain_side_trust", sideHelp, standing.AsHost.Trust, "domain", "side", r.Domain, "host")
		emit(gauge, "domain_side_trust", sideHelp, standing.AsHome.Trust, "domain", "side", r.Domain, "home")
	}
}
