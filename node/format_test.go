package node_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

var newFixture = flag.String("fixture", "", "write the fixture of this name with the present code; never for one that has been released")

// fixtures lists the stored states in testdata. Each NAME has a ledger in NAME.zip, and in NAME.json what the
// code that wrote it made of it. Those named after a release were written by that release, with this file's writeFixture.
var fixtures = []struct {
	name   string
	format int
	// complete is set if there is a NAME.backup too, and NAME.retracted.json with the records after a further retraction.
	complete bool
}{{"format1", 1, false}, {"format2", 2, false}, {"13e8461", 2, true}, {"format3", 3, true}}

// lasting keeps all that a fixture holds within the window, and its trust the same, for a century.
var lasting = []string{"trust.window=36500d", "trust.profile=paper", "trust.rho=0"}

// contents returns what a stopped node's ledger holds, as its tables and then as the node reports it.
func contents(t *testing.T, dir config.Dir, format int) []byte {
	l := testkit.Must(ledger.Open(dir.Path(config.LedgerDir), ledger.Options{Params: testkit.Must(dir.Load(nil)).Trust, Log: testkit.Quiet}))
	grants := map[string]ledger.Grant{}
	testkit.Check(t, l.GrantsSince(time.Time{}, func(id string, g ledger.Grant) { grants[id] = g }))
	entries, _, err := l.Entries(ledger.Query{Limit: 1000})
	snapshot := l.Snapshot()
	testkit.Must(snapshot.Verify())
	snapshot.Close()
	tables := testkit.Must(json.Marshal([]any{
		l.Membership.Get(), l.Credibility.Get(), l.RetiredKeys.Get(), l.Invitations.Len(), l.Tokens.Len(), grants, entries,
		maps.Collect(l.Users.All()), maps.Collect(l.Services.All()), maps.Collect(l.Guests.All()), testkit.Must(l.Letters("b", 0, 100)),
	}))
	later := testkit.Must(json.Marshal([]any{
		maps.Collect(l.Visitors.All()), maps.Collect(l.Pins.All()), maps.Collect(l.Warnings.All()), l.NotificationQueue.Get(), l.Announced.Len(),
		slices.SortedFunc(maps.Values(maps.Collect(l.Tokens.All())), func(a, b ledger.Token) int { return a.Created.Compare(b.Created) }),
	}))
	budgets := testkit.Must(json.Marshal([]any{maps.Collect(l.LogCursors.All()), maps.Collect(l.Downtimes.All()), scanned(t, l.Counters), scanned(t, l.Metered)}))
	testkit.Check(t, err, l.Close())
	n := openNode(t, dir)
	defer n.Close()
	all := []any{json.RawMessage(tables), n.Trust.View(), testkit.Must(n.Users.List(contract.UsersQuery{})), n.Services.List(testkit.Operator)}
	if format > 1 {
		all = append(all, json.RawMessage(later))
	}
	if format > 2 {
		all = append(all, json.RawMessage(budgets))
	}
	return testkit.Must(json.MarshalIndent(all, "", " "))
}

func scanned[V any](t *testing.T, table *ledger.Table[V]) map[string]V {
	all := map[string]V{}
	testkit.Check(t, table.Scan("", func(key string, v V) bool {
		all[key] = v
		return true
	}))
	return all
}

// meterOn fills the tables of budgets, incidents and downtime, and leaves a user warned of waste and exempt.
func meterOn(t *testing.T, a, b testNode) {
	starter := a.Policy.Describe().Text
	a.apply(strings.Replace(starter, "{name: data, kind", "{name: data, budget: {bytes: 1000, per: 31d}, kind", 1))
	a.enrol("idler")
	testkit.Must(a.Ingest.Jobs(contract.Jobs{Jobs: []contract.Job{{ID: "9", User: "idler", Account: "lab", Partition: "gpu", End: a.Now(), Time: 3600, CPUs: 2000, CPUTime: 3600}}}))
	testkit.Must(a.Users.Exempt(contract.Exemption{Names: []string{"idler"}, For: 0.001, Reason: "a workshop"}))
	a.enrol("heavy")
	a.enrol("light")
	b.enrol("eve")
	for i, use := range []contract.Use{{Grant: *a.ask(t, "heavy", "data", "read").ID, Bytes: 5000}, {Grant: *a.ask(t, "light", "data", "read").ID, Bytes: 5}} {
		use.Time, use.Lines = a.Now(), 1
		testkit.Must(a.Usage.Report(t.Context(), testkit.Operator, contract.UsageReport{Log: "1f", From: uint64(i), To: uint64(i + 1), Uses: []contract.Use{use}}))
	}
	b.ask(t, "eve", "data@a", "read")
	testkit.Must(a.Feedback.Report(t.Context(), testkit.Operator, contract.Incident{User: "guest:b:eve", Service: "data", Reason: "malware", Score: 0.4}))
	testkit.Must(b.Feedback.Report(t.Context(), testkit.Operator, contract.Incident{User: "guest:a:ann", Service: "data", Reason: "malware", Score: 0.6}))
	testkit.Must(a.Services.Announce(testkit.Operator, contract.DowntimeChange{Service: "gpu", For: 1, Reason: "new cards"}))
	testkit.Eventually(t, "the ratings have come, and the downtime is over", func() bool {
		return a.user("heavy").Dealings+a.ann().Dealings+b.user("eve").Dealings == 5 && a.Services.List(testkit.Operator).Services[0].Downtime == nil
	})
}

// missing returns where got lacks something of want. Later releases may add fields.
func missing(path string, want, got any) string {
	switch want := want.(type) {
	case map[string]any:
		got, _ := got.(map[string]any)
		for key := range want {
			if at := missing(path+"."+key, want[key], got[key]); at != "" {
				return at
			}
		}
		return ""
	case []any:
		if got, _ := got.([]any); len(got) == len(want) {
			for i := range want {
				if at := missing(fmt.Sprint(path, ".", i), want[i], got[i]); at != "" {
					return at
				}
			}
			return ""
		}
	}
	if !reflect.DeepEqual(want, got) {
		return fmt.Sprintf("%s is %v, and was %v", path, got, want)
	}
	return ""
}

// unpackFixture gives a fixture's ledger a folder with keys of its own.
func unpackFixture(t *testing.T, name string) config.Dir {
	dir := config.Dir(t.TempDir())
	testkit.Must(node.Init(dir, testkit.Values(append(lasting, "domain=a")...)))
	archive := testkit.Must(zip.OpenReader(name + ".zip"))
	testkit.Check(t, os.CopyFS(dir.Path(config.LedgerDir), archive), archive.Close())
	return dir
}

// restoreFixture returns the folder that a fixture's backup gives.
func restoreFixture(t *testing.T, name string) config.Dir {
	dir := config.Dir(filepath.Join(t.TempDir(), "restored"))
	testkit.Must(node.Restore(dir, bytes.NewReader(testkit.Must(os.ReadFile(name+".backup")))))
	return dir
}

// afterRetraction takes back the ratings of the service data, and returns the records that the node then works out from its journal.
func afterRetraction(t *testing.T, dir config.Dir) []byte {
	n := openNode(t, dir)
	defer n.Close()
	done := testkit.Must(n.Feedback.Retract(t.Context(), contract.Retraction{Service: "data", Since: "2020-01-01", Reason: "a broken meter"}))
	return testkit.Must(json.MarshalIndent([]any{done.Ratings, done.Affected, testkit.Must(n.Users.List(contract.UsersQuery{}))}, "", " "))
}

func checkHolds(t *testing.T, wantFile string, gotJSON []byte) {
	t.Helper()
	var want, got any
	testkit.Check(t, json.Unmarshal(testkit.Must(os.ReadFile(wantFile)), &want), json.Unmarshal(gotJSON, &got))
	if at := missing(wantFile, want, got); at != "" {
		t.Error(at)
	}
}

func TestEveryReleasedFormatOpensWhole(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, "testdata/"+*newFixture)
	}
	for _, f := range fixtures {
		name := "testdata/" + f.name
		checkHolds(t, name+".json", contents(t, unpackFixture(t, name), f.format))
		if f.complete {
			checkHolds(t, name+".json", contents(t, restoreFixture(t, name), f.format))
			checkHolds(t, name+".retracted.json", afterRetraction(t, unpackFixture(t, name)))
		}
	}
	if newest := fixtures[len(fixtures)-1].format; newest != ledger.MaxFormat() {
		t.Errorf("the newest fixture has format %d, and the ledger %d", newest, ledger.MaxFormat())
	}
}

// operateOn gives each of several users a bad rating, one kind of change by the operator, and a good rating.
// What such a user is without the bad rating depends on how the change is read from the journal.
func operateOn(t *testing.T, n testNode) {
	for name, changes := range map[string][]contract.UserChange{
		"assigned":  {{Action: contract.SetRole, Role: "member", Reason: "appeal"}},
		"pinned":    {{Action: contract.Pin, Role: "admin"}},
		"held":      {{Action: contract.Pin}},
		"unpinned":  {{Action: contract.Pin, Role: "restricted"}, {Action: contract.Unpin}},
		"reset":     {{Action: contract.Reset}},
		"suspended": {{Action: contract.Suspend}, {Action: contract.SetAttrs, Attrs: map[string]string{"room": "12"}}, {Action: contract.Resume}},
	} {
		n.enrol(name)
		good := n.ask(t, name, "gpu", "submit")
		n.score(n.ask(t, name, "data", "read"), 0.3)
		testkit.Must(n.Tokens.Create(contract.Caller{Kind: contract.UserCaller, Name: name}))
		for _, c := range changes {
			c.Name = name
			testkit.Must(n.Users.Change(c))
		}
		n.score(good, 0.95)
	}
}

// writeFixture puts something in every table.
func writeFixture(t *testing.T, name string) {
	a, b := newNode(t, "a", append(lasting, "notify.command=false")...), newNode(t, "b", lasting...)
	a.admit(t, b)
	testkit.Must(a.Members.Change(contract.DomainChange{Domain: "shunned", Action: contract.Block, Ahead: true, Warning: "keep out"}))
	testkit.Must(a.Users.Add(contract.NewUser{Name: "/DC=org/CN=Åsa", Role: "admin", Attrs: map[string]string{"email": "asa@example.org"}}))
	testkit.Must(a.Tokens.Create(contract.Caller{Kind: contract.ServiceCaller, Name: "gpu"}))
	a.enrol("ann")
	b.enrol("bob")
	testkit.Must(b.Rotate(contract.Rotation{}))
	testkit.Must(a.Rotate(contract.Rotation{}))
	a.rate("x", 0.9)
	b.rate("x", 0.8)
	a.hears(t, "x")
	var abroad, guest contract.Grant
	testkit.Eventually(t, "both know the new keys", func() bool {
		abroad, guest = a.ask(t, "ann", "data@b", "read"), b.ask(t, "bob", "data@a", "read")
		return abroad.Allowed && guest.Allowed
	})
	local := a.ask(t, "ann", "gpu", "submit")
	testkit.Must(a.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *local.ID, By: contract.UserCaller, Score: new(0.7)}))
	a.score(local, 0.2)
	b.score(abroad, 0.1)
	testkit.Eventually(t, "the rating is home", func() bool { return a.ann().Dealings == 2 })
	testkit.Must(a.Ingest.Jobs(contract.Jobs{Enroll: "member", Jobs: []contract.Job{{ID: "1", User: "cy", End: time.Now(), Time: 1}, {ID: "2", User: "cy", End: time.Now(), Time: 2}}}))
	meterOn(t, a, b)
	testkit.Check(t, b.Close())
	a.score(guest, 1)
	testkit.Must(a.Feedback.Retract(t.Context(), contract.Retraction{Grants: []string{*guest.ID, *abroad.ID}, Reason: "wrong"}))
	testkit.Must(a.Guests.Change(contract.GuestChange{Name: "guest:b:bob", Action: contract.Suspend}))
	testkit.Must(a.Trust.Pin(contract.DomainPin{Domain: "x", Trust: new(0.25)}))
	testkit.Must(a.Tokens.Make(contract.NewToken{Caller: contract.Caller{Kind: contract.ReaderCaller, Name: "audit"}, TTL: "3650d"}))
	operateOn(t, a)
	a.apply(config.StarterPolicy(a.Config().Trust.Weights)) // with a budget, the restored node would rate by the day on which it is opened
	var backup bytes.Buffer
	testkit.Check(t, a.Backup(&backup), a.Close(), os.WriteFile(name+".backup", backup.Bytes(), 0o644))
	file := testkit.Must(os.Create(name + ".zip"))
	archive := zip.NewWriter(file)
	testkit.Check(t, archive.AddFS(os.DirFS(a.dir.Path(config.LedgerDir))), archive.Close(), file.Close())
	testkit.Check(t, os.WriteFile(name+".json", contents(t, unpackFixture(t, name), ledger.MaxFormat()), 0o644))
	testkit.Check(t, os.WriteFile(name+".retracted.json", afterRetraction(t, unpackFixture(t, name)), 0o644))
}
