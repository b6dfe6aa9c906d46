package node_test

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

func newNodeOn(t *testing.T, disk testkit.Disk, domain string, settings ...string) testNode {
	dir := config.Dir(filepath.Join(string(disk), domain))
	testkit.Must(node.Init(dir, testkit.Values(append(settings, "domain="+domain)...)))
	return openNode(t, dir)
}

func TestRightsAreTakenAwayAcrossDomainsWhileBothDisksAreFull(t *testing.T) {
	t.Parallel()
	disk := testkit.NewDisk(t)
	home, host := newNodeOn(t, disk, "home"), newNodeOn(t, disk, "host")
	home.admit(t, host)
	anns, bobs := home.visit(t, "ann", host, "data"), home.visit(t, "bob", host, "data")
	var unrated []contract.Grant
	for range 505 {
		unrated = append(unrated, home.visit(t, "cy", host, "data"))
	}
	// More than a page of ratings is ahead in the outbox, and the host can take none of them.
	host.keepPort(t)
	testkit.Check(t, host.Close())
	for _, g := range unrated {
		testkit.Must(home.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *g.ID, By: contract.UserCaller, Score: new(1.0)}))
	}
	defer disk.Fill(t)()
	host = host.open(t)

	// The new key has to reach the host before the end of the grant can.
	key := testkit.Must(home.Rotate(contract.Rotation{})).DomainKey
	testkit.Eventually(t, "the host knows the new key", func() bool { return host.Members.List().Domains[0].Key == key })
	testkit.Must(home.Users.Change(contract.UserChange{Name: "ann", Action: contract.Suspend}))
	testkit.Eventually(t, "the host has ended ann's grant", func() bool { return !host.stands(anns) })
	if _, err := home.Users.Change(contract.UserChange{Name: "ann", Action: contract.Resume}); err == nil || !host.stands(bobs) {
		t.Errorf("giving a right back gave %v, and bob's grant stands: %v", err, host.stands(bobs))
	}
	testkit.Must(host.Policy.Apply(contract.PolicyChange{Text: strings.ReplaceAll(host.Policy.Describe().Text, "[read]", "[list]")}))
	testkit.Eventually(t, "the home has heard that the new policy ends bob's grant", func() bool { return !home.stands(bobs) })
}

func TestAFullDiskIsNotifiedAndNothingIsSentTwice(t *testing.T) {
	t.Parallel()
	disk := testkit.NewDisk(t)
	h, settings := newHook(t)
	h.down.Store(true)
	n := newNodeOn(t, disk, "a", settings...)
	for _, name := range []string{"ann", "bob"} {
		n.enrol(name)
		n.offend(t, name)
	}
	empty := disk.Exhaust(t)
	h.down.Store(false)
	h.await(t, 3)
	if remedy := n.finding(t, "disk").Remedy; strings.Contains(remedy, "retention") {
		t.Errorf("doctor advises: %s", remedy)
	}
	empty()
	testkit.Must(n.Users.Change(contract.UserChange{Name: "ann", Action: contract.Reset}))
	var got []string
	for _, note := range h.await(t, 4) {
		if note.Alert != nil {
			got = append(got, note.Alert.Kind)
		} else {
			got = append(got, note.Role.User+" "+note.Role.To)
		}
	}
	if want := []string{"ann restricted", "bob restricted", "disk", "ann member"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
