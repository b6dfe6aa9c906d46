package member_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/member"
	"github.com/troth-node/troth/protocol/wire"
)

// world is a federation in which every roster reaches everyone.
type world struct {
	*testing.T
	books   map[string]*member.Book
	rosters map[string]wire.Roster
}

func identity(name string) wire.Identity {
	return wire.Identity{Domain: name, Peer: peer.ID("key of " + name)}
}

// newWorld takes joins written as "inviter joiner".
func newWorld(t *testing.T, joins ...string) *world {
	w := &world{t, map[string]*member.Book{}, map[string]wire.Roster{}}
	for _, j := range joins {
		w.join(j)
	}
	return w
}

func (w *world) roster(domain string) wire.Roster { return w.rosters[domain] }

func (w *world) book(name string) *member.Book {
	if w.books[name] == nil {
		w.books[name] = member.NewBook(identity(name), nil)
	}
	return w.books[name]
}

func (w *world) join(pair string) {
	inviter, joiner, _ := strings.Cut(pair, " ")
	w.do(w.book(inviter).Admit(identity(joiner), false))
	w.do(w.book(joiner).Admit(identity(inviter), true))
}

// do checks the outcome of a change and lets it spread.
func (w *world) do(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
	for range 4 {
		for name, b := range w.books {
			w.rosters[name] = b.Roster(w.roster)
		}
		for _, b := range w.books {
			b.Follow(w.roster)
		}
	}
}

// want compares a book with a list such as "a b? c!", for a member, a pending and a blocked domain.
func (w *world) want(at, want string) {
	w.Helper()
	var got []string
	for _, r := range w.books[at].Records() {
		if mark, shown := map[member.State]string{member.Member: "", member.Blocked: "!"}[r.State]; shown {
			got = append(got, r.Domain+mark)
		}
	}
	for _, r := range w.books[at].Introductions(w.roster) {
		got = append(got, r.Domain+"?")
	}
	if slices.Sort(got); strings.Join(got, " ") != want {
		w.Errorf("%s lists %q, want %q", at, got, want)
	}
}

func TestOnlyAnIntroducerOrOneUpItsChainAdmits(t *testing.T) {
	w := newWorld(t, "a b", "a c", "b d", "a e")
	w.want("a", "b c d? e")
	w.want("c", "a b d? e")
	w.want("d", "a b c e")
	w.do(w.book("a").Approve("d", "", w.roster))
	w.want("c", "a b d e")
}

func TestABlockReturnsIntroductionsToPending(t *testing.T) {
	w := newWorld(t, "a b", "a c", "b d")
	w.do(w.book("d").Block("b", false, w.roster))
	w.want("d", "a? b! c?")
	w.do(w.book("d").Approve("c", "", w.roster))
	w.want("d", "a? b! c")
	w.do(w.book("d").Unblock("b"))
	w.want("d", "a b c")
}

func TestABlockBeatsAnIntroductionAndHoldsDownTheChain(t *testing.T) {
	w := newWorld(t, "a b", "b d")
	w.do(w.book("b").Block("c", true, w.roster))
	w.join("a c")
	w.want("b", "a c! d")
	w.want("d", "a b c?")
}

func TestUnblockingAPendingDomainDoesNotAdmitIt(t *testing.T) {
	w := newWorld(t, "a b", "b d")
	w.do(w.book("a").Block("d", false, w.roster))
	w.do(w.book("a").Unblock("d"))
	w.want("a", "b d?")
}

func TestMembersStayWhenTheIntroducerIsForgotten(t *testing.T) {
	w := newWorld(t, "a b", "a c")
	w.do(w.book("b").Forget("a", w.roster))
	w.join("b d")
	w.want("b", "c d")
	w.want("d", "a? b c") // c still introduces a
}

func TestANameStaysWithItsKeyUntilForgotten(t *testing.T) {
	w := newWorld(t, "a b", "a c")
	other := wire.Identity{Domain: "c", Peer: "another key"}
	if w.book("a").Admit(other, false) == nil || w.book("a").Admit(wire.Identity{Domain: "x", Peer: identity("c").Peer}, false) == nil {
		t.Fatal("a name or a key was bound twice")
	}
	w.do(w.book("a").Forget("c", w.roster))
	w.do(w.book("a").Admit(other, false))
	w.want("b", "a c c?")
	w.do(w.book("b").Forget("c", w.roster))
	if got := w.book("b").Record("c"); got.Identity != other || got.State != member.Member {
		t.Errorf("after forget, b holds %+v", got)
	}
}

func TestPendingIsCappedPerMember(t *testing.T) {
	w := newWorld(t, "a b")
	for i := range 3 * member.MaxPending {
		w.do(w.book("b").Admit(identity(fmt.Sprint("sybil", i)), false))
	}
	if n := len(w.book("a").Introductions(w.roster)); n != member.MaxPending {
		t.Errorf("a keeps %d introductions", n)
	}
}

func TestABlockUndoesAllThatItsChainBroughtIn(t *testing.T) {
	w := newWorld(t, "i a", "a x", "x crowd", "x i")
	w.want("a", "crowd i x")
	w.do(w.book("a").Block("i", false, w.roster))
	w.want("a", "crowd? i! x")
}

func TestABlockFreesTheRoomThatACrowdTook(t *testing.T) {
	w := newWorld(t, "i a")
	var crowd wire.Roster
	for i := range member.MaxMembers {
		crowd.Admitted = append(crowd.Admitted, identity(fmt.Sprintf("%080d", i)))
	}
	a := w.book("a")
	a.Follow(func(string) wire.Roster { return crowd })
	if n := len(a.Roster(w.roster).Admitted); n == 0 || n*(2*80+19) > wire.MaxDocumentSize {
		t.Errorf("the roster lists %d", n)
	}
	w.do(a.Block("i", false, w.roster))
	if n := len(a.Records()); n != 1+member.MaxPending || a.Admit(identity("new"), false) != nil {
		t.Errorf("%d records are left", n)
	}
}

func TestAForgottenKeyStaysOutThroughABlock(t *testing.T) {
	w := newWorld(t, "a b", "a c")
	w.do(w.book("b").Forget("c", w.roster))
	w.do(w.book("b").Block("c", false, w.roster))
	w.do(w.book("b").Unblock("c"))
	w.want("b", "a")
}
