package node_test

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// probedService is a web service that answers with a status which a test can set.
type probedService struct {
	*httptest.Server
	status atomic.Int32
}

func newProbedService(t *testing.T, host testNode) *probedService {
	s := &probedService{}
	s.status.Store(http.StatusOK)
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(int(s.status.Load()))
	}))
	t.Cleanup(s.Close)
	host.apply(strings.Replace(meteredPolicy, "{name: data,", fmt.Sprintf("{name: data, description: Project space, probe: %q,", s.URL), 1))
	return s
}

var probing = []string{"probes.hosts=127.0.0.1", "probes.interval=100ms"}

// offer returns the service data of the domain host, as a search for everything finds it.
func (n testNode) offer(t *testing.T) contract.Offer {
	for _, o := range testkit.Must(n.Services.Find(t.Context(), testkit.Operator, contract.FindQuery{})).Services {
		if o.Service == "data" && o.Domain == "host" {
			return o
		}
	}
	return contract.Offer{}
}

func awaitStatus(t *testing.T, status contract.ServiceStatus, asHost float64, nodes ...testNode) {
	t.Helper()
	for _, n := range nodes {
		testkit.Eventually(t, fmt.Sprint(n.Config().Domain, " finds the service ", status), func() bool {
			return n.offer(t).Status == status && math.Abs(n.explain("host").AsHost-asHost) < 0.01
		})
		if s := n.explain("host"); s.Direct != nil || s.AsHome != 0.5 || s.Trust != 0.5 {
			t.Errorf("probes have moved more than the trust as a host: %+v", s.Standing)
		}
	}
}

func TestProbesAreSharedAndDowntimeDoesNotCount(t *testing.T) {
	t.Parallel()
	host, prober, listener := newNode(t, "host"), newNode(t, "prober", probing...), newNode(t, "listener", "probes.hosts=*", "probes.interval=100ms")
	service := newProbedService(t, host)
	host.admit(t, listener)
	testkit.Eventually(t, "the listener finds the service", func() bool { return listener.offer(t).URL != nil })
	if o := listener.offer(t); o.Status != contract.Unknown || *o.Description != "Project space" || o.Kind != "storage" {
		t.Errorf("got %+v", o)
	}
	host.admit(t, prober)
	awaitStatus(t, contract.Up, 0.67, prober, listener)
	service.status.Store(http.StatusBadGateway)
	awaitStatus(t, contract.Down, 0.17, prober, listener)

	testkit.Must(host.Services.Announce(testkit.Operator, contract.DowntimeChange{Service: "data", For: 3600, Reason: "new disks"}))
	awaitStatus(t, contract.Maintenance, 0.5, prober, listener)
	holds(t, "the downtime", listener.offer(t).Downtime.Summary(), "UTC: new disks")
	service.status.Store(http.StatusOK)
	testkit.Must(host.Services.Announce(testkit.Operator, contract.DowntimeChange{Service: "data", End: true}))
	awaitStatus(t, contract.Up, 0.67, prober, listener)

	// The word of a member that the operator has pinned low counts for nothing.
	testkit.Must(listener.Trust.Pin(contract.DomainPin{Domain: "prober", Trust: new(0.1)}))
	awaitStatus(t, contract.Unknown, 0.5, listener)
}

func TestANodeThatReachesNoMemberBlamesNobody(t *testing.T) {
	t.Parallel()
	host, prober := newNode(t, "host"), newNode(t, "prober", probing...)
	service := newProbedService(t, host)
	host.admit(t, prober)
	awaitStatus(t, contract.Up, 0.67, prober)
	testkit.Check(t, host.Close())
	service.Close()
	testkit.Eventually(t, "the result is withdrawn", func() bool {
		side := prober.explain("host").Host
		if side.Down > 0 {
			t.Fatal("the host was blamed")
		}
		return side.Up == 0
	})
}

func TestDowntimeIsBounded(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	announce := func(c contract.DowntimeChange, want string) {
		t.Helper()
		got := ""
		c.Service, c.Reason = "data", "new disks"
		if _, err := n.Services.Announce(testkit.Operator, c); err != nil {
			got = err.Error()
		}
		holds(t, fmt.Sprintf("%+v", c), got, want)
	}
	const day = 86400
	announce(contract.DowntimeChange{For: 8 * day}, "must last between a second and 7d")
	announce(contract.DowntimeChange{For: day, From: "2020-01-01"}, "after the fact")
	announce(contract.DowntimeChange{For: day, From: "40d"}, "at most 30d ahead")
	announce(contract.DowntimeChange{End: true}, "has no current or planned downtime")
	announce(contract.DowntimeChange{For: 7 * day}, "")
	n.clock.Pass(5 * testkit.Day)
	announce(contract.DowntimeChange{For: 3 * day}, "has already used 5d")
	announce(contract.DowntimeChange{For: day, From: "2d"}, "")
	if s := n.Services.List(testkit.Operator).Services[1]; s.Status != contract.Unknown || s.Downtime == nil {
		t.Errorf("before the downtime begins: %+v", s)
	}
	n.clock.Pass(35 * testkit.Day)
	announce(contract.DowntimeChange{For: 7 * day}, "")
}
