package servers

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// researcher runs troth's commands with a home folder of her own.
type researcher struct {
	*testing.T
	env []string
}

func newResearcher(t *testing.T, env ...string) researcher {
	return researcher{T: t, env: append(env, "HOME="+t.TempDir(), "PATH="+os.Getenv("PATH"))}
}

func (r researcher) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = r.env
	return cmd
}

// gets checks all that a command prints, followed by its status if it fails.
func (r researcher) gets(want string, args ...string) {
	r.Helper()
	out, err := r.command(e2e.Binary(), args...).CombinedOutput()
	if err != nil {
		out = fmt.Append(out, err)
	}
	if !regexp.MustCompile(want).Match(out) {
		r.Errorf("troth %s: got %q, want %q", strings.Join(args, " "), out, want)
	}
}

// gridSetup makes a CA in a hashed folder, users, and VOMS servers of which one is listed. The CA's CRLs are of version 1.
const gridSetup = `
mkdir -p certificates vomsdir/atlas; : >index
printf '[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=sha256\ncertificate=certificates/ca.pem\nprivate_key=ca.key\n' >ca.cnf
openssl req -x509 -newkey rsa:2048 -nodes -keyout ca.key -out certificates/ca.pem -subj /DC=org/CN=CA -days 2
echo keyUsage=critical,digitalSignature,keyEncipherment >extensions
for name in Ann Bob voms rogue; do
  openssl req -newkey rsa:2048 -nodes -keyout $name.key -subj /DC=org/CN=$name |
    openssl x509 -req -CA certificates/ca.pem -CAkey ca.key -days 1 -extfile extensions -out $name.crt
done
chmod 600 *.key; chmod 644 *.crt
openssl rehash certificates
printf '/DC=org/CN=voms\n/DC=org/CN=CA\n' >vomsdir/atlas/voms.example.org.lsc

for name in Ann Bob; do grid-proxy-init -q -rfc -cert $name.crt -key $name.key -certdir certificates -out $name.proxy; done
grid-proxy-init -q -rfc -limited -cert Ann.crt -key Ann.key -certdir certificates -out limited.proxy
fake() { out=$1 server=$2; shift 2; voms-proxy-fake -q -rfc -cert Ann.crt -key Ann.key -certdir certificates -out $out.proxy \
  -voms atlas -hostcert $server.crt -hostkey $server.key -fqan /atlas/Role=production/Capability=NULL "$@"; }
fake voms voms -uri voms.example.org:15000 -newformat
fake old voms -uri voms.example.org:15000
fake expired voms -uri voms.example.org:15000 -newformat -hours 1 -pastproxy 7200
fake renamed voms -uri voms.example.org:15000 -newformat -newsubject /DC=org/CN=Bob/CN=1
fake unlisted rogue -uri rogue.example.org:15000 -newformat
fake posing rogue -uri voms.example.org:15000 -newformat
`

func TestProxiesOfTheRealToolsSignIn(t *testing.T) {
	e2e.Long(t)
	e2e.Need(t, "sh", "-c", "command -v grid-proxy-init && command -v voms-proxy-fake && command -v openssl")
	t.Parallel()
	s := e2e.NewSite(t)
	path := func(name string) string { return filepath.Join(s.Dir, name) }
	ann := newResearcher(t, "X509_USER_PROXY="+path("Ann.proxy"))
	shell := func(script string) {
		cmd := ann.command("sh", "-ec", script)
		cmd.Dir = s.Dir
		_, err := e2e.Output(cmd, "")
		e2e.Check(t, err)
	}
	shell(gridSetup)
	p := s.StartWith(t, "a", e2e.Recipe(t, "certificates.yaml", "/etc/site/users.crt", path("certificates"), "# voms_dir: /etc/grid-security", "voms_dir: "+s.Dir, "/etc/site", s.Dir, "7401", "0"))
	e2e.AddUser(t, p, "/DC=org/CN=Ann")
	e2e.AddUser(t, p, "CN=Bob,DC=org")
	policy, err := p.Policy(t.Context())
	e2e.Check(t, err)
	_, err = p.ApplyPolicy(t.Context(), contract.PolicyChange{Text: strings.Replace(policy.Text, "actions: [submit]", `actions: [submit], when: '"/atlas/Role=production" in user.fqans'`, 1)})
	e2e.Check(t, err)

	ann.gets("^Signed in at a as /DC=org/CN=Ann, in the role member", "login", p.URL(), "--ca-file", s.Users.CertFile)
	ann.gets(`(?s)role +member.*gpu +submit .*user.fqans`, "whoami")
	ann.gets("only on a condition.*\nIf you need this access.*\nexit status 3", "grant", "gpu", "submit")
	for _, proxy := range []string{"old.proxy", "voms.proxy"} {
		ann.gets("^Signed in", "login", "--cert", path(proxy))
		ann.gets("attribute +/atlas/Role=production\n", "whoami")
	}
	// The grant is valid by the attribute, and only for the holder of that proxy.
	ann.gets("^The grant is valid.*\nThe grant is not valid: the grant is bound to a certificate", "exec", "gpu", "submit", "--", "sh", "-c",
		`$0 check $(cat $BEARER_TOKEN_FILE); $0 check $(cat $BEARER_TOKEN_FILE) --dir $1`, e2e.Binary(), p.Dir)

	for proxy, refusal := range map[string]string{
		"expired": "the proxy expired at", "renamed": "is not its issuer's", "limited": "is limited",
		"unlisted": "from rogue.example.org are refused: that server has no .lsc file", "posing": `does not list "/DC=org/CN=rogue`,
	} {
		ann.gets("the client certificate is refused: .*"+refusal+".*\nexit status 1", "login", "--cert", path(proxy+".proxy"))
	}
	ann.gets("as CN=Bob,DC=org", "login", "--cert", path("Bob.proxy"))
	shell(`openssl ca -config ca.cnf -revoke Bob.crt; openssl ca -config ca.cnf -gencrl -crlsec 1 -out new; mv new certificates/$(openssl x509 -in certificates/ca.pem -noout -hash).r0`)
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		if alerts := e2e.MustTroth(t, "alerts", "--dir", p.Dir); !strings.Contains(alerts, "has been stale") {
			return errors.New(alerts)
		}
		return nil
	}))
	ann.gets("has been revoked\nexit status 1", "whoami")
	ann.gets("warn.* certificates .* has been stale", "doctor", "--dir", p.Dir)
	ann.gets("as /DC=org/CN=Ann", "login", "--proxy")
	ann.gets("^Signed out", "logout")
	ann.gets("not signed in", "whoami")
}
