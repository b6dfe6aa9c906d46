package api

import (
	"net/http"
	"strings"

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

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	emit := func(kind prometheus.ValueType, name, help string, value float64, label ...string) {
		desc := prometheus.NewDesc("troth_"+name, help, label[:len(label)/2], nil)
		out <- prometheus.MustNewConstMetric(desc, kind, value, label[len(label)/2:]...)
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	s := c.node.Status()
	emit(gauge, "info", "Always 1.", 1, "version", "profile", s.Version, s.Profile)
	emit(gauge, "members", "Member domains.", float64(s.Members))
	emit(gauge, "links", "Members with which a link is up.", float64(s.Links))
	emit(gauge, "unreachable_members", "Members that have not answered for mesh.unreachable_after.", float64(len(s.Unreachable)))
	for _, domain := range s.Unreachable {
		emit(gauge, "domain_unreachable", "1 for each such member.", 1, "domain", domain)
	}
	if !s.CertificateExpires.IsZero() {
		emit(gauge, "certificate_expiry_timestamp_seconds", "When the API's certificate expires, as a Unix time.", float64(s.CertificateExpires.Unix()))
	}
	emit(gauge, "vectors", "Members whose vector is held.", float64(s.Vectors))
	emit(gauge, "users", "This domain's users.", float64(s.Users))
	emit(gauge, "outbox", "Ratings and notices that other domains have yet to acknowledge.", float64(s.Outbox))
	emit(gauge, "notifications", "Notifications that wait to be delivered.", float64(s.Notifications))
	alerts := c.node.Journal.Alerts()
	emit(gauge, "alerts", "Open alerts.", float64(alerts.Total))
	for kind, n := range alerts.Kinds {
		emit(gauge, "open_alerts", "Open alerts, by kind.", float64(n), "kind", kind)
	}
	for what, counts := range s.Counts {
		for kind, n := range counts {
			emit(counter, what+"_total", "The "+strings.ReplaceAll(what, "_", " ")+" since the start, by kind.", float64(n), "kind", kind)
		}
	}
	emit(gauge, "disk_room_bytes", "What can be written before writes are refused.", float64(s.DiskRoom))
	emit(counter, "view_recomputations_total", "Views computed.", float64(s.Recomputations))
	for kind, n := range s.Entries {
		emit(counter, "journal_entries_total", "Grants, refusals, ratings, role changes and other entries.", float64(n), "kind", kind)
	}
	for reason, n := range s.Refused {
		emit(counter, "refused_messages_total", "Peers' messages that changed nothing.", float64(n), "reason", reason)
	}
	view := c.node.Trust.Latest()
	for _, standing := range view.Domains {
		if standing.Pinned {
			emit(gauge, "domain_pinned", "1 for each domain whose trust the operator has set.", 1, "domain", standing.Domain)
		}
	}
	for r := range view.Recommenders() {
		standing, _ := view.Standing(r.Domain)
		emit(gauge, "domain_trust", "T of each member that is heard.", standing.Trust, "domain", r.Domain)
		emit(gauge, "domain_side_trust", "The trust in each such member as a host, and as a home.", standing.AsHost.Trust, "domain", r.Domain, "side", "host")
		emit(gauge, "domain_side_trust", "The trust in each such member as a host, and as a home.", standing.AsHome.Trust, "domain", r.Domain, "side", "home")
	}
}
