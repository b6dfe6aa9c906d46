package archive_test

import (
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/node/internal/archive"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

func TestTheNewestDocumentOfAMemberIsKeptUntilItIsForgotten(t *testing.T) {
	base, taken := testkit.NewBase(t, "a"), 0
	key, _, _ := crypto.GenerateEd25519Key(nil)
	book := member.NewBook(wire.Identity{Domain: "a"}, nil)
	open := func() *archive.Archive {
		return testkit.Must(archive.Open(archive.Config{
			Domain: "a", Window: time.Hour, Ledger: base.Ledger, Clock: base.Clock, Book: func() *member.Book { return book }, Taken: func(*wire.Document) { taken++ },
		}))
	}
	a := open()
	receive := func(sequence uint64, want error) {
		t.Helper()
		signed := testkit.Must(wire.Document{Kind: wire.KindVector, Domain: "b", Stamp: wire.Stamp{Sequence: sequence}, Time: time.Now()}.Sign(key))
		if err := a.Receive(signed); !errors.Is(err, want) {
			t.Errorf("number %d: got %v, want %v", sequence, err, want)
		}
	}
	receive(5, wire.NonMember)
	testkit.Check(t, book.Admit(wire.Identity{Domain: "b", Peer: testkit.Must(peer.IDFromPrivateKey(key))}, false))
	receive(5, nil)
	receive(4, wire.Older)
	testkit.Check(t, a.Save())
	if got := open().Stamp(wire.KindVector, "b").Sequence; got != 5 || taken != 1 || a.Refusals.Counts()["older"] != 1 {
		t.Errorf("number %d is stored, %d were taken, and %v refused", got, taken, a.Refusals.Counts())
	}
	testkit.Check(t, book.Forget("b", a.Roster))
	if a.Prune(); a.Document(wire.KindVector, "b") != nil {
		t.Error("a forgotten domain's vector is held")
	}
}
