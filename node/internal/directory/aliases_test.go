package directory_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/dn"
)

func TestUsersOfAnEarlierReleaseKeepTheirCertificatesAndGainTheRightOnes(t *testing.T) {
	const (
		eve, kim      = "/O=Lab/organizationIdentifier=G-1/CN=Eve", "CN = Kim, O = Lab"
		ann, annAgain = "/O=Lab/CN=Ann", "O = Lab, CN = Ann"
		bob, bobAgain = "O = Lab, CN = Bob", "subject=/O=Lab/CN=Bob"
	)
	s := testkit.NewSite(t)
	for _, stored := range [][2]string{
		{eve, `/O="Lab"/ORGANIZATIONIDENTIFIER="G-1"/CN="Eve"`}, {kim, `/O="Lab"/CN="Kim"`},
		{annAgain, `/CN="Ann"/O="Lab"`}, {ann, `/O="Lab"/CN="Ann"`}, {bob, `/CN="Bob"/O="Lab"`}, {bobAgain, `/SUBJECT="/O=Lab/CN=Bob"`},
	} {
		s.Enrol(stored[0])
		testkit.Check(t, s.Ledger.Update(func(tx *ledger.Tx) error {
			key, _ := dn.Key(stored[0])
			s.Ledger.Aliases.Delete(tx, key)
			s.Ledger.Aliases.Put(tx, stored[1], stored[0])
			return nil
		}))
	}
	expect := func(users map[string]string) {
		t.Helper()
		for subject, want := range users {
			if key, _ := dn.Key(subject); s.Users.OfDN(key) != want {
				t.Errorf("%s signs in as %q, and not as %q", subject, s.Users.OfDN(key), want)
			}
		}
	}
	var log strings.Builder
	testkit.Check(t, s.Users.UpdateAliases(slog.New(slog.NewTextHandler(&log, nil))))
	expect(map[string]string{eve: eve, "/O=Lab/CN=Kim": kim, "/CN=Kim/O=Lab": kim, ann: ann, "/O=Lab/CN=Bob": ""})
	if !strings.Contains(log.String(), annAgain) || !strings.Contains(log.String(), bobAgain) {
		t.Errorf("the log does not name the users that share a DN: %s", log.String())
	}

	for _, name := range []string{kim, annAgain, bobAgain} {
		testkit.Must(s.Users.Change(operator, contract.UserChange{Name: name, Action: contract.Remove}))
	}
	testkit.Check(t, s.Users.UpdateAliases(testkit.Quiet))
	expect(map[string]string{"/O=Lab/CN=Kim": "", "/CN=Kim/O=Lab": "", ann: ann, "/CN=Ann/O=Lab": "", "/O=Lab/CN=Bob": bob})
}
