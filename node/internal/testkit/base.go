package testkit

import (
	"path/filepath"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/clock"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// Base is what every part stands on: a new folder, its ledger, and a clock that the test can move.
type Base struct {
	Settings config.Config
	Folder   *nodedir.Folder
	Ledger   *ledger.Ledger
	Clock    *clock.Clock
	Machine  *Clock
}

// NewBase makes the base of a domain with some settings, each as KEY=VALUE.
func NewBase(t testing.TB, domain string, settings ...string) Base {
	t.Helper()
	dir := config.Dir(filepath.Join(t.TempDir(), domain))
	Must(nodedir.Init(dir, Values(append(settings, "domain="+domain)...)))
	b := Base{Settings: Must(dir.Load(nil)), Machine: &Clock{}}
	b.Clock = clock.New(b.Machine, b.Settings.Trust.Window)
	b.Ledger = Must(ledger.Open(dir.Path(config.LedgerDir), ledger.Options{Params: b.Settings.Trust, OwnWeights: b.Settings.OwnWeights, Log: Quiet, Clock: b.Clock}))
	t.Cleanup(func() { Check(t, b.Ledger.Close()) })
	b.Folder = Must(nodedir.Open(dir, b.Ledger, Quiet))
	return b
}

// Members is a list of members that never changes.
type Members struct {
	book   *member.Book
	params trust.Params
}

// Members returns a list for the base's domain, in which each member's key is its name.
func (b Base) Members(domains ...string) Members {
	var records []member.Record
	for _, domain := range domains {
		records = append(records, member.Record{Identity: wire.Identity{Domain: domain, Peer: peer.ID(domain)}, State: member.Member})
	}
	return Members{book: member.NewBook(wire.Identity{Domain: b.Settings.Domain}, records), params: b.Settings.Trust}
}

// Book returns the list.
func (m Members) Book() *member.Book { return m.book }

// ContactOf knows no contact.
func (Members) ContactOf(string) string { return "" }

// Params returns the settings of the model.
func (m Members) Params() trust.Params { return m.params }
