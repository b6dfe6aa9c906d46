package servers

import (
	"bufio"
	"bytes"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

const glewlwydConf = `port=%d
bind_address="127.0.0.1"
external_url="http://127.0.0.1:%[1]d"
login_url="login.html"
api_prefix="api"
log_mode="console"
log_level="DEBUG"
cookie_secure=0
session_key="session"
admin_scope="g_admin"
profile_scope="g_profile"
user_module_path="/usr/lib/glewlwyd/user"
client_module_path="/usr/lib/glewlwyd/client"
user_auth_scheme_module_path="/usr/lib/glewlwyd/scheme"
plugin_module_path="/usr/lib/glewlwyd/plugin"
hash_algorithm="SHA512"
database={type="sqlite3"; path="%s"};
`

// Its tokens last for less than the margin at which they are refreshed, and each refresh token works once.
const glewlwydPlugin = `{"module":"oidc","name":"oidc","display_name":"oidc","parameters":{"iss":"%s/api/oidc","jwt-type":"rsa","jwt-key-size":"256","key":%q,"cert":%q,
"access-token-duration":20,"refresh-token-duration":3600,"code-duration":600,"refresh-token-rolling":true,"refresh-token-one-use":"always","allow-non-oidc":true,
"auth-type-code-enabled":true,"auth-type-refresh-enabled":true,"auth-type-device-enabled":true,"device-authorization-expiration":600,"device-authorization-interval":1,
"subject-type":"public","additional-parameters":[{"user-parameter":"email","token-parameter":"email"}],"email-claim":"mandatory"}}`

// browser is someone's session at the provider.
type browser struct {
	*testing.T
	client *http.Client
	url    string
}

func newBrowser(t *testing.T, url, user string) browser {
	jar, err := cookiejar.New(nil)
	b := browser{T: t, url: url, client: &http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}}
	e2e.Check(t, err, e2e.Poll(time.Minute, func() error { return b.send("POST /api/auth", `{"username":"`+user+`","password":"password"}`) }))
	return b
}

func (b browser) send(line, body string) error {
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(b.Context(), method, b.url+path, strings.NewReader(body))
	e2e.Check(b, err)
	r.Header.Set("Content-Type", "application/json")
	response, err := b.client.Do(r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if text, _ := io.ReadAll(response.Body); response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s: %s %s", line, response.Status, text)
	}
	return nil
}

func startGlewlwyd(t *testing.T) (url string) {
	dir, port := t.TempDir(), e2e.FreePort()
	url, database, conf := fmt.Sprint("http://127.0.0.1:", port), filepath.Join(dir, "db"), filepath.Join(dir, "conf")
	_, err := e2e.Output(exec.Command("sqlite3", database, ".read /usr/share/dbconfig-common/data/glewlwyd/install/sqlite3"), "")
	e2e.Check(t, err, os.WriteFile(conf, fmt.Appendf(nil, glewlwydConf, port, database), 0o600))
	e2e.Background(t, exec.Command("glewlwyd", "-c", conf))
	key := rsaKey(t, "").Key.(*rsa.PrivateKey)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	admin := newBrowser(t, url, "admin")
	e2e.Check(t, err,
		admin.send("POST /api/mod/plugin/", fmt.Sprintf(glewlwydPlugin, url,
			pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}), pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))),
		admin.send("POST /api/scope/", `{"name":"grid","password_required":true}`),
		admin.send("POST /api/scope/", `{"name":"email","password_required":true}`),
		admin.send("POST /api/user/", `{"username":"ann","email":"ann@example.org","password":"password","scope":["openid","email","grid"],"enabled":true}`),
		admin.send("POST /api/client/", `{"client_id":"troth","confidential":false,"enabled":true,"redirect_uri":["http://127.0.0.1/"],"authorization_type":["device_authorization","refresh_token"],"token_endpoint_auth_method":["none"]}`),
		admin.send("POST /api/client/", `{"client_id":"secretive","confidential":true,"password":"s3cret","enabled":true,"redirect_uri":["http://127.0.0.1/"],`+
			`"authorization_type":["device_authorization","refresh_token"],"token_endpoint_auth_method":["client_secret_post"]}`))
	return url
}

func TestLoginAgainstARealProvider(t *testing.T) {
	e2e.Long(t)
	e2e.Need(t, "sh", "-c", "command -v glewlwyd && command -v sqlite3")
	t.Parallel()
	provider := startGlewlwyd(t)
	confirming := newBrowser(t, provider, "ann")
	e2e.Check(t, confirming.send("PUT /api/auth/grant/troth", `{"scope":"openid email grid"}`))
	start := func(domain string, edits ...string) *e2e.Process {
		p := e2e.NewSite(t).StartWith(t, domain, "api: {listen: \"127.0.0.1:0\"}\n"+e2e.Recipe(t, "oidc.yaml", append(edits, "https://login.example.org", provider+"/api/oidc", "offline_access", "grid")...))
		e2e.AddUser(t, p, "ann@example.org")
		return p
	}
	login := func(ann researcher, p *e2e.Process) string {
		cmd := ann.command(e2e.Binary(), "login", p.URL())
		out, err := cmd.StdoutPipe()
		cmd.Stderr = cmd.Stdout
		e2e.Check(t, err, cmd.Start())
		var told string
		for lines := bufio.NewScanner(out); lines.Scan(); told += lines.Text() + "\n" {
			if page, shown := strings.CutPrefix(lines.Text(), "  "+provider); shown {
				e2e.Check(t, confirming.send("GET "+page+"&g_continue", ""))
			}
		}
		return fmt.Sprint(told, cmd.Wait())
	}

	// The access token's audience is its scopes.
	ann, p := newResearcher(t), start("a", "audience: troth", "audience: grid")
	if told := login(ann, p); !strings.Contains(told, "Signed in at a as ann@example.org") {
		t.Fatal(told)
	}
	ann.gets("ok +oidc ", "doctor", "--dir", p.Dir)
	file := filepath.Join(strings.TrimPrefix(ann.env[0], "HOME="), ".config/troth/login.json")
	before, err := os.ReadFile(file)
	e2e.Check(t, err)
	var commands sync.WaitGroup
	for range 4 {
		commands.Go(func() { ann.gets("role +member", "whoami") })
	}
	commands.Wait()
	after, err := os.ReadFile(file)
	info, statErr := os.Stat(file)
	if e2e.Check(t, err, statErr); bytes.Equal(before, after) || info.Mode() != 0o600 {
		t.Errorf("the login was not refreshed, or has the mode %s", info.Mode())
	}
	ann.gets("^ey", "exec", "data", "read", "--", "sh", "-c", "cat $BEARER_TOKEN_FILE")
	ann.gets("Signed out", "logout")
	if _, err := os.Stat(file); err == nil {
		t.Error("the login is still there")
	}

	// The ID token's is the client.
	if told := login(ann, start("b")); !strings.Contains(told, "Signed in at b") {
		t.Error(told)
	}
	ann.gets("domain +b", "whoami")
	if told := login(ann, start("c", "audience: troth", "audience: other")); !strings.Contains(told, `the token's audience is "troth", but oidc.audience is "other"`) {
		t.Error(told)
	}
	e2e.Check(t, confirming.send("PUT /api/auth/grant/secretive", `{"scope":"openid email grid"}`))
	if told := login(ann, start("e", "audience: troth", "audience: grid", "client_id: troth", "client_id: secretive\n  client_secret: s3cret")); !strings.Contains(told, "Signed in at e") {
		t.Error(told)
	}
	ann.gets("domain +e", "whoami")
	p = start("d", "https://login.example.org", provider+"/api/oidc/")
	for _, args := range [][]string{{"doctor", "--dir", p.Dir}, {"login", p.URL()}} {
		ann.gets(`gives its issuer as "\S+/oidc", but .*oidc.issuer is "\S+/oidc/"`, args...)
	}
}
