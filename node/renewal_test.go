package node_test

import (
	"bytes"
	"encoding/pem"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/wire"
)

func (n testNode) request(t testing.TB, r contract.GrantRequest) contract.Grant {
	r.User = "ann"
	return testkit.Must(n.Grants.Request(t.Context(), testkit.Operator, r))
}

func (n testNode) renew(t testing.TB, g contract.Grant) contract.Grant {
	return testkit.Must(n.Grants.Renew(t.Context(), contract.Renewal{Renewal: g.Renewal}))
}

func (n testNode) claims(g contract.Grant) grant.Grant {
	return testkit.Must(grant.Verify(*g.Token, n.Grants.Keys.Public(), n.Grants.Keys.Issuer(), n.Now()))
}

// atHomeAndAbroad runs a test with a service of ann's own domain, and with one of another.
func atHomeAndAbroad(t *testing.T, test func(t *testing.T, home, host testNode, service string)) {
	t.Parallel()
	for _, service := range []string{"data", "data@host"} {
		t.Run(service, func(t *testing.T) {
			t.Parallel()
			home := newNode(t, "home")
			host := home
			if home.enrol("ann"); service != "data" {
				host = newNode(t, "host")
				host.keepPort(t)
				host.admit(t, home)
			}
			test(t, home, host, service)
		})
	}
}

func TestAGrantForSeveralActionsAndALifetime(t *testing.T) {
	atHomeAndAbroad(t, func(t *testing.T, home, host testNode, service string) {
		both := wire.ListOf("read", "write", "read")
		g := home.request(t, contract.GrantRequest{Service: service, Actions: both, Object: "//projects/./x", TTL: 60})
		if c := host.claims(g); c.Scope != "storage.read:/projects/x storage.modify:/projects/x" || c.Covers("data", "write", "/projects/x") != nil ||
			c.Covers("data", "stage", "/projects/x") == nil || c.Expires-c.Issued > 61 || g.Warning != "" || g.Renewal != "" {
			t.Errorf("got %+v with %+v", g, c)
		}
		if g := home.request(t, contract.GrantRequest{Service: service, Actions: both, Object: "/x"}); g.Allowed || !strings.Contains(g.Reason, "to write") {
			t.Errorf("with one action refused, got %+v", g)
		}
		g = home.request(t, contract.GrantRequest{Service: service, Actions: both, Object: "/projects/", TTL: 1e12})
		if c := host.claims(g); c.Scope != "storage.read:/projects/ troth.write" || c.Expires-c.Issued > 901 ||
			!strings.Contains(g.Warning, "15m at most") || !strings.Contains(g.Warning, `to write: a storage scope would open every path that begins with "/projects"`) {
			t.Errorf("got %+v with %+v", g, c)
		}
		testkit.Must(host.Policy.Apply(contract.PolicyChange{Text: strings.Replace(host.Policy.Describe().Text, "kind: storage", "kind: storage, max_ttl: 2h, exact_scopes: true", 1)}))
		g = home.request(t, contract.GrantRequest{Service: service, Action: "write", Object: "/projects/", TTL: 7200})
		if c := host.claims(g); c.Scope != "storage.modify:/projects/" || c.Expires-c.Issued < 7200 || g.Warning != "" {
			t.Errorf("got %+v with %+v", g, c)
		}
	})
}

func TestRenewalsAreOneDealingAndBounded(t *testing.T) {
	atHomeAndAbroad(t, func(t *testing.T, home, host testNode, service string) {
		pass := func(d time.Duration) {
			if home.clock.Pass(d); home.dir != host.dir {
				host.clock.Pass(d)
			}
		}
		first := home.request(t, contract.GrantRequest{Service: service, Action: "read", TTL: 60, RenewFor: 3 * 86400})
		host.score(first, 0.9)
		for range 2 { // each time the job has waited for longer than any token lasts
			pass(30 * time.Hour)
			if restarted := host.restart(t); home.dir == host.dir {
				home, host = restarted, restarted
			} else {
				host = restarted
			}
			if host.stands(first) {
				t.Error("an expired grant stands")
			}
			var g contract.Grant
			testkit.Eventually(t, "the renewal is decided", func() bool {
				g = home.renew(t, first)
				return !g.Retry
			})
			if !g.Allowed || *g.ID != *first.ID || !host.stands(g) || g.ExpiresIn > 61 || g.Renewal != "" || host.claims(g).ID != *first.ID {
				t.Fatalf("got %+v", g)
			}
		}
		if _, err := host.Feedback.Rate(testkit.Operator, contract.Feedback{Grant: *first.ID, By: contract.ServiceCaller, Score: new(0.1)}); err == nil {
			t.Error("a renewed grant has taken a second rating")
		}
		if got := host.log(contract.LogQuery{Kind: "renewal"}); len(got) != 2 || len(host.log(contract.LogQuery{Kind: "grant"})) != 1 {
			t.Errorf("the renewals are %+v", got)
		}
		pass(12*time.Hour - 10*time.Second)
		if g := home.renew(t, first); !g.Allowed || g.Expires.After(first.RenewUntil.Add(time.Second)) {
			t.Errorf("just before %s, got %+v", first.RenewUntil, g)
		}
		pass(time.Minute)
		home.clock.Leap(-testkit.Year)
		if g := home.renew(t, first); g.Allowed || g.Retry {
			t.Errorf("after its time, with the clock set back, got %+v", g)
		}
	})
}

func TestARefusalEndsTheRenewalsAndAnOutageDoesNot(t *testing.T) {
	atHomeAndAbroad(t, func(t *testing.T, home, host testNode, service string) {
		ask := func() contract.Grant {
			return home.request(t, contract.GrantRequest{Service: service, Action: "write", Object: "/projects/x", RenewFor: 3600})
		}
		refused := func(g contract.Grant, why string) {
			t.Helper()
			if got := home.renew(t, g); got.Allowed || got.Retry || !strings.Contains(got.Reason, why) {
				t.Errorf("got %+v, want a refusal with %q", got, why)
			}
		}
		g, other, policy := ask(), ask(), host.Policy.Describe().Text
		for _, wrong := range []string{"", *g.ID, g.Renewal + "A", strings.Replace(other.Renewal, *other.ID, *g.ID, 1), *g.Token} {
			if _, err := home.Grants.Renew(t.Context(), contract.Renewal{Renewal: wrong}); contract.CodeOf(err) != contract.Unauthenticated {
				t.Errorf("%q gave %v", wrong, err)
			}
		}
		if _, err := home.Tokens.SignIn(g.Renewal, nil); err == nil {
			t.Error("a credential has signed in")
		}
		testkit.Must(home.Grants.Revoke(testkit.Operator, contract.ByID{ID: *other.ID}))
		refused(other, "revoked")

		testkit.Must(host.Policy.Apply(contract.PolicyChange{Text: strings.Replace(policy, "/projects/*", "/other/*", 1)}))
		refused(g, "no permission to write")
		testkit.Must(host.Policy.Apply(contract.PolicyChange{Text: policy}))
		refused(g, "is no longer valid")

		// A credential whose token has expired, as a queued job's has, ends with a suspension all the same.
		g = ask()
		if home.dir == host.dir {
			home.clock.Pass(30 * time.Minute)
			home = home.restart(t)
		} else {
			testkit.Check(t, host.Close())
			if got := home.renew(t, g); !got.Retry {
				t.Errorf("with the host down, got %+v", got)
			}
			host.clock.Leap(10 * time.Minute)
			host.open(t)
			testkit.Eventually(t, "the host's clock is blamed", func() bool {
				got := home.renew(t, g)
				return got.Retry && strings.Contains(got.Reason, "clock")
			})
			host.clock.Leap(-10 * time.Minute)
			testkit.Eventually(t, "the grant is renewed", func() bool { return home.renew(t, g).Allowed })
		}
		for _, action := range []contract.UserAction{contract.Suspend, contract.Resume} {
			testkit.Must(home.Users.Change(contract.UserChange{Name: "ann", Action: action}))
		}
		refused(g, "suspended")
	})
}

func TestAHomeRenewsOnlyItsOwnGrantsOnTheirOwnTerms(t *testing.T) {
	t.Parallel()
	host := newNode(t, "host")
	p, other := joinedPuppet(t, "p", host, nil), joinedPuppet(t, "other", host, nil)
	present := func(by *puppet, edit func(*wire.Voucher)) string {
		v := by.voucher("host")
		edit(&v)
		answer, _ := by.present(t, testkit.Must(v.Sign(by.key)))
		return answer.GetToken()
	}
	var renewable, plain string
	present(p, func(v *wire.Voucher) { renewable, v.RenewFor = v.Grant, time.Hour })
	present(p, func(v *wire.Voucher) { plain = v.Grant })
	for what, token := range map[string]string{
		"another home's": present(other, func(v *wire.Voucher) { v.Renews = renewable }),
		"another user's": present(p, func(v *wire.Voucher) { v.Renews, v.User = renewable, "bob" }),
		"a plain one":    present(p, func(v *wire.Voucher) { v.Renews, v.RenewFor = plain, time.Hour }),
		"an unknown one": present(p, func(v *wire.Voucher) { v.Renews = newID() }),
		"by its own id":  present(p, func(v *wire.Voucher) { v.Renews, v.Grant = renewable, renewable }),
	} {
		if token != "" {
			t.Errorf("%s was renewed", what)
		}
	}
	var used string
	token := present(p, func(v *wire.Voucher) { used, v.Renews, v.Action, v.Object = v.Grant, renewable, "write", "/projects/x" })
	if c := host.claims(contract.Grant{Token: &token}); c.Action != "read" || c.Object != "" || c.ID != renewable {
		t.Errorf("the renewal gave %+v", c)
	}
	if present(p, func(v *wire.Voucher) { v.Grant, v.Renews = used, renewable }) != "" {
		t.Error("a voucher has renewed twice")
	}
}

func TestTheNextGrantKeyIsPublishedAhead(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	// A file with one key, as ea24fa6 wrote it, gets a second.
	path := n.dir.Path(config.GrantKey)
	block, _ := pem.Decode(testkit.Must(os.ReadFile(path)))
	testkit.Check(t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	cached := n.restart(t)
	keys, certificate := cached.Grants.Keys.Public(), testkit.Must(cached.Grants.Keys.Certificate())
	n = cached.restart(t)
	verifies := func() bool {
		_, err := grant.Verify(*n.ask(t, "ann", "data", "read").Token, keys, n.Grants.Keys.Issuer(), n.Now())
		return err == nil
	}
	if r := testkit.Must(n.Rotate(contract.Rotation{Key: "grant"})); r.Warning != "" || r.GrantKey != keys.Keys[1].KeyID || !verifies() {
		t.Errorf("a verifier with cached keys is locked out by %+v", r)
	}
	n = n.restart(t)
	if all := testkit.Must(n.Grants.Keys.Certificates()); len(all) != 3 || !bytes.Equal(all[2], certificate) {
		t.Errorf("%d certificates are published, and assertions of the old key need its own", len(all))
	}
	if r := testkit.Must(n.Rotate(contract.Rotation{Key: "grant"})); r.Warning == "" || verifies() {
		t.Errorf("a second rotation at once gave %+v", r)
	}
	for _, wait := range []time.Duration{6*time.Hour - time.Minute, 6 * time.Hour} {
		n.clock.Pass(wait)
		if r := testkit.Must(n.Rotate(contract.Rotation{Key: "grant"})); (r.Warning != "") != (wait < 6*time.Hour) {
			t.Errorf("a rotation after %s gave %+v", wait, r)
		}
	}
	keys = n.Grants.Keys.Public()
	testkit.Must(n.Rotate(contract.Rotation{Key: "grant", DropOld: true}))
	if now := n.Grants.Keys.Public().Keys; len(now) != 2 || len(keys.Key(now[0].KeyID))+len(keys.Key(now[1].KeyID)) > 0 {
		t.Errorf("after a theft, %d keys are published, or a stolen one", len(now))
	}
}
