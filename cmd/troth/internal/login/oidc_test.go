package login

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/oauth2"

	"github.com/troth-node/troth/node/contract"
)

// A reply is the mock provider's answer at its token endpoint. With the status 0 it drops the connection.
type reply struct {
	status int
	code   string
}

// mockProvider demands PKCE, and a secret if it has one. Its token endpoint gives some replies, and then tokens that need a refresh.
type mockProvider struct {
	url, secret  string
	secretInForm bool
	codeLife     int

	mu        sync.Mutex
	replies   []reply
	challenge string
}

func (p *mockProvider) start(t *testing.T) *mockProvider {
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = server.URL
	return p
}

func (p *mockProvider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	_, secret, _ := r.BasicAuth()
	secret, _ = url.QueryUnescape(secret)
	if p.secretInForm {
		secret = r.FormValue("client_secret")
	}
	switch {
	case r.Method == http.MethodGet:
		fmt.Fprintf(w, `{"issuer": %q, "device_authorization_endpoint": "%[1]s/device", "token_endpoint": "%[1]s/token", "revocation_endpoint": "%[1]s/revoke"}`, p.url)
	case secret != p.secret:
		reply{http.StatusUnauthorized, "invalid_client"}.write(w)
	case r.URL.Path == "/device" && r.FormValue("code_challenge_method") != "S256":
		reply{http.StatusBadRequest, "invalid_request"}.write(w)
	case r.URL.Path == "/device":
		p.challenge = r.FormValue("code_challenge")
		fmt.Fprintf(w, `{"device_code": "d", "user_code": "u", "verification_uri": %q, "interval": 1, "expires_in": %d}`, p.url, p.codeLife)
	case r.FormValue("device_code") != "" && oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) != p.challenge:
		reply{http.StatusBadRequest, "invalid_grant"}.write(w)
	case len(p.replies) > 0:
		next := p.replies[0]
		p.replies = p.replies[1:]
		next.write(w)
	default:
		fmt.Fprint(w, `{"access_token": "access", "refresh_token": "refresh", "token_type": "Bearer", "expires_in": 1}`)
	}
}

func (r reply) write(w http.ResponseWriter) {
	if r.status == 0 {
		panic(http.ErrAbortHandler)
	}
	if w.WriteHeader(r.status); r.code != "" {
		fmt.Fprintf(w, `{"error": %q}`, r.code)
	}
}

func (p *mockProvider) login(t *testing.T, secret string) (*Session, error) {
	flow := contract.DeviceFlow{Issuer: p.url, ClientID: "troth", ClientSecret: secret, PKCE: true}
	return ByDevice(t.Context(), flow, "", func(_, _ string) {}, func(string) error { return nil })
}

// together runs a subtest at once with others. These tests only wait for the provider's interval, so they need no core each.
func together(t *testing.T, group *sync.WaitGroup, name any, test func(*testing.T)) {
	group.Go(func() { t.Run(fmt.Sprint(name), test) })
}

func TestALoginOutlastsAnOutageAndEndsAtARefusal(t *testing.T) {
	t.Parallel()
	var group sync.WaitGroup
	defer group.Wait()
	for first, want := range map[reply]string{
		{503, ""}: "", {429, ""}: "", {0, ""}: "", {400, "temporarily_unavailable"}: "", {428, "authorization_pending"}: "",
		{400, "access_denied"}: "access_denied", {400, "expired_token"}: "expired_token",
	} {
		together(t, &group, first, func(t *testing.T) {
			_, err := (&mockProvider{replies: []reply{first}}).start(t).login(t, "")
			if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("the login gives %v", err)
			}
		})
	}
	together(t, &group, "until the code expires", func(t *testing.T) {
		_, err := (&mockProvider{codeLife: 3, replies: []reply{{503, ""}, {503, ""}}}).start(t).login(t, "")
		if !strings.Contains(fmt.Sprint(err), "the code has expired") {
			t.Errorf("the login gives %v", err)
		}
	})
}

func TestTheSecretIsSentAsTheProviderWantsIt(t *testing.T) {
	t.Parallel()
	for _, inForm := range []bool{false, true} {
		p := (&mockProvider{secret: "s&e c+", secretInForm: inForm}).start(t)
		if _, err := p.login(t, "wrong"); !strings.Contains(fmt.Sprint(err), "invalid_client") {
			t.Errorf("a wrong secret gives %v", err)
		}
		s, err := p.login(t, p.secret)
		if err != nil || s.SecretInForm != inForm {
			t.Fatalf("the login gives %+v and %v", s, err)
		}
		if err := s.refresh(t.Context(), ""); err != nil {
			t.Error(err)
		}
		if err := (Login{OIDC: s}).Revoke(t.Context()); err != nil {
			t.Error(err)
		}
	}
}

func TestOnlyARefusedRefreshTokenIsAnExpiredSignIn(t *testing.T) {
	for first, want := range map[reply]string{
		{429, ""}: "try again later", {429, "slow_down"}: "try again later", {408, ""}: "try again later", {503, ""}: "try again later",
		{403, ""}: "try again later", {400, "temporarily_unavailable"}: "try again later", {0, ""}: "cannot be reached",
		{400, "invalid_grant"}: "has expired", {400, ""}: "has expired", {401, "invalid_client"}: "invalid_client",
	} {
		p := (&mockProvider{replies: []reply{first}}).start(t)
		source := tokenSource{store: Store(filepath.Join(t.TempDir(), "troth", "login.json")), url: "node"}
		if err := source.store.Remember(Login{URL: source.url, OIDC: &Session{TokenURL: p.url + "/token", Refresh: "refresh"}}); err != nil {
			t.Fatal(err)
		}
		if _, err := source.Token(t.Context()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%v gives %v", first, err)
		}
		if bearer, err := source.Token(t.Context()); bearer != "access" {
			t.Errorf("after %v the next refresh gives %v", first, err)
		}
	}
}
