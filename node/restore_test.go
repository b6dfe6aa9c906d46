package node_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func (n testNode) backup(t testing.TB) []byte {
	var file bytes.Buffer
	testkit.Check(t, n.Backup(&file))
	return file.Bytes()
}

// restored returns a node that has been restored into a new folder, and has yet to be opened.
func restored(t testing.TB, backup []byte) testNode {
	n := testNode{dir: config.Dir(filepath.Join(t.TempDir(), "restored")), clock: &testkit.Clock{}}
	testkit.Must(node.Restore(n.dir, bytes.NewReader(backup)))
	return n
}

func TestACopyBesideTheOriginalIsReportedAndCostsNoRating(t *testing.T) {
	testkit.Long(t)
	t.Parallel()
	const quickly = "mesh.catch_up=500ms"
	home, host := newNode(t, "home", quickly), newNode(t, "host", quickly)
	host.admit(t, home)
	home.enrol("ann")
	backup := home.backup(t)
	var grants []contract.Grant
	for range 20 {
		grants = append(grants, home.visit(t, "ann", host, "data"))
	}
	twin := restored(t, backup).open(t)
	testkit.Eventually(t, "the host has heard the copy", func() bool { return slices.Equal(host.Members.List().Domains[0].Addresses, twin.Status().Addresses) })
	for _, g := range grants {
		host.score(g, 1)
	}
	testkit.Eventually(t, "all three have the alert", func() bool {
		return home.alert("clone") != "" && twin.alert("clone") != "" && strings.Contains(host.alert("clone"), "key of home")
	})
	testkit.Check(t, twin.Close())
	testkit.Eventually(t, "the original has every rating", func() bool { return home.ann().Dealings == len(grants) })
	testkit.Eventually(t, "the alerts have closed", func() bool {
		home.clock.Pass(100 * time.Millisecond)
		return home.alert("clone") == "" && host.alert("clone") == ""
	})
}

// The honest case that looks most like a copy: a restored node whose clock is behind meets rosters from its own past that seem to be newer.
func TestARestoredNodeIsNotTakenForACopy(t *testing.T) {
	t.Parallel()
	a, b := newNode(t, "a", "mesh.catch_up=200ms"), newNode(t, "b")
	b.admit(t, a)
	backup := a.backup(t)
	heard := func(n testNode) func() bool {
		return func() bool { return slices.Equal(b.Members.List().Domains[0].Addresses, n.Status().Addresses) }
	}
	a = a.restart(t)
	testkit.Eventually(t, "b has heard the second run", heard(a))
	testkit.Check(t, a.Close())
	a = restored(t, backup)
	a.clock.Leap(-30 * time.Second)
	a = a.open(t)
	testkit.Eventually(t, "b has heard the restored node", heard(a))
	a.rate("x", 1)
	if b.hears(t, "x"); a.alert("clone") != "" || b.alert("clone") != "" {
		t.Errorf("the alerts are %q and %q", a.alert("clone"), b.alert("clone"))
	}
}

func TestARestoredHostHearsAgainWhichGrantsHaveEnded(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "home", "host")
	home, host := nodes[0], nodes[1]
	home.clock.Leap(10 * time.Second) // so the grants seem younger than the backup
	suspended, revokedAtHome, revokedAtHost, sound := home.visit(t, "eve", host, "data"), home.visit(t, "ann", host, "data"), home.visit(t, "ann", host, "data"), home.visit(t, "ann", host, "data")
	backup := host.backup(t)
	testkit.Must(home.Users.Change(contract.UserChange{Name: "eve", Action: contract.Suspend}))
	testkit.Must(home.Grants.Revoke(testkit.Operator, contract.ByID{ID: *revokedAtHome.ID}))
	testkit.Must(host.Grants.Revoke(testkit.Operator, contract.ByID{ID: *revokedAtHost.ID}))
	home.awaitDelivery(t)
	host.awaitDelivery(t)
	testkit.Check(t, host.Close(), home.Close())

	// The home is away at first, and the host restarts before it is back.
	host = restored(t, backup).open(t)
	testkit.Eventually(t, "the host says what it is waiting for", func() bool { return strings.Contains(host.alert("restored"), "home has not been reached") })
	host = host.restart(t)
	home.open(t)
	testkit.Eventually(t, "the grants have ended again", func() bool {
		return !slices.ContainsFunc([]contract.Grant{suspended, revokedAtHome, revokedAtHost}, host.stands) && host.alert("restored") == ""
	})
	if !host.stands(sound) {
		t.Error("the grant that nobody has ended does not stand")
	}
}

func TestARestoredHomeHearsAgainOfRatingsAndRetractions(t *testing.T) {
	t.Parallel()
	nodes := federate(t, "host", "home")
	host, home := nodes[0], nodes[1]
	wrong := []string{*home.use(t, "ann", host, "gpu", 0).ID, *home.visit(t, "ann", host, "data").ID}
	kept, ratedLater := home.use(t, "bob", host, "data", 1), home.visit(t, "bob", host, "data")
	testkit.Must(host.Feedback.Report(t.Context(), testkit.Operator, contract.Incident{User: "guest:home:ann", Service: "data", Reason: "mining"}))
	host.awaitDelivery(t)
	if ann := home.ann(); ann.Dealings != 2 || !kept.Allowed {
		t.Fatalf("ann is %+v", ann)
	}
	backup := home.backup(t)
	testkit.Must(host.Feedback.Retract(t.Context(), contract.Retraction{Grants: wrong, Reason: "wrong"}))
	host.score(ratedLater, 1)
	unknown := home.visit(t, "bob", host, "data")
	host.awaitDelivery(t)
	testkit.Check(t, home.Close())

	home = restored(t, backup).open(t)
	testkit.Eventually(t, "the records are as before the restore", func() bool {
		return home.ann().Dealings == 0 && home.ann().Trust == 0.7 && home.user("bob").Dealings == 2
	})
	if host.awaitDelivery(t); host.alert("undelivered") != "" {
		t.Error(host.alert("undelivered"))
	}

	// A grant that is younger than the backup is lost for good, and the host says that its rating is.
	home.clock.Pass(2 * time.Minute)
	host.score(unknown, 0)
	testkit.Eventually(t, "the host has the alert", func() bool { return strings.Contains(host.alert("undelivered"), "home has not accepted 1 of") })
	if log := host.log(contract.LogQuery{Kind: "alert", Domain: "home"}); !slices.ContainsFunc(log, func(e contract.Entry) bool { return e.Grant == *unknown.ID }) {
		t.Errorf("the log is %+v", log)
	}
}

func TestAMemberThatCannotResendIsNamed(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	joinedPuppet(t, "old", n, func(r *pb.Request) *pb.Response {
		if r.GetResend() != nil {
			return &pb.Response{Error: "this node does not know that kind of request"}
		}
		return &pb.Response{}
	})
	n = n.restart(t)
	backup := n.backup(t)
	testkit.Check(t, n.Close())
	n = restored(t, backup).open(t)
	testkit.Eventually(t, "the log names it", func() bool {
		return strings.Contains(fmt.Sprint(n.log(contract.LogQuery{Kind: "alert"})), "old runs a release that is too old to resend") && n.alert("restored") == ""
	})
}

func TestWhatAKillHasLeftDoesNotStay(t *testing.T) {
	t.Parallel()
	backup := newNode(t, "a").backup(t)
	write := func(dir config.Dir, files map[string]string) {
		for name, text := range files {
			testkit.Check(t, os.MkdirAll(filepath.Dir(dir.Resolve(name)), 0o700), os.WriteFile(dir.Resolve(name), []byte(text), 0o600))
		}
	}
	for name, left := range map[string]map[string]string{
		"while unpacking":       {".restore/domain.key": "half"},
		"while moving":          {".restore/.moving": "domain.key/ledger/policy.yaml", ".restore/config.yaml": "", "domain.key": "old", "ledger/head": "old"},
		"in an earlier release": {".restore-123/domain.key": "half"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := config.Dir(t.TempDir())
			write(dir, left)
			write(dir, map[string]string{"notes.txt": "the operator's own"})
			if _, err := node.Restore(dir, bytes.NewReader(backup)); err == nil || os.Remove(dir.Resolve("notes.txt")) != nil {
				t.Fatalf("with a file that is not troth's, got %v", err)
			}
			testkit.Must(node.Restore(dir, bytes.NewReader(backup)))
			write(dir, map[string]string{".troth-draft-elsewhere-1": "a key", "grant.key.next": "a key", "policy.yaml.probe": "", ".restore/.moving": "ledger"})
			openNode(t, dir)
			testkit.Eventually(t, "only the node's files are left", func() bool {
				return fmt.Sprint(testkit.Must(os.ReadDir(string(dir)))) == "[- admin.token - config.yaml - domain.key - grant.key d ledger/ - policy.yaml]"
			})
		})
	}
}
