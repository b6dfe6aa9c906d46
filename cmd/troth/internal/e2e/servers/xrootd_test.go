package servers

import (
	"bufio"
	"crypto/x509/pkix"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// storageSite is a node and an XRootD server, set up by the recipes, and a second node for a guest.
type storageSite struct {
	*e2e.Sandbox
	host, home *e2e.Process
	ca         *e2e.PKI
}

const xrootdURL = "roots://troth.example.org:1094/"

// newStorageMachine returns a site without nodes and servers: its certificates, its data and the recipes' files.
func newStorageMachine(t *testing.T) *storageSite {
	s := &storageSite{Sandbox: e2e.NewSandbox(t, "xrootd")}
	s.ca = e2e.Issue(t, s.Path("users"), nil, pkix.Name{CommonName: "CA"}, time.Hour)
	server := e2e.Issue(t, s.Path("server"), s.ca, pkix.Name{CommonName: "troth.example.org"}, time.Hour)
	s.Replace("/etc/hosts", "127.0.0.1 localhost troth.example.org\n")
	s.Replace("/etc/ssl/certs/ca-certificates.crt", s.Must("cat", s.ca.CertFile))
	for _, dir := range []string{"certificates", "data/projects/x", "data/projects-private", "data/secret", "run", "cache"} {
		e2e.Check(t, os.MkdirAll(s.Path(dir), 0o755))
	}
	s.Write("certificates/ca.pem", s.Must("cat", s.ca.CertFile))
	s.Must("openssl", "rehash", s.Path("certificates"))
	s.Write("data/secret/key", "secret")
	s.Write("data/projects-private/key", "secret")
	s.Must("chown", "-R", "xrootd", s.Path("data"), s.Path("run"), s.Path("cache"), server.CertFile, server.KeyFile)
	for _, name := range []string{"xrootd.cfg", "scitokens.cfg", "policy.yaml"} {
		s.Write(name, e2e.Recipe(t, "xrootd/"+name, "/etc/site", s.Dir, "/srv/data", s.Path("data"), "/run/xrootd", s.Path("run")))
	}
	return s
}

func newStorageSite(t *testing.T) *storageSite {
	s := newStorageMachine(t)
	s.host = e2e.Site{Dir: s.Dir}.StartWith(t, "host", e2e.Recipe(t, "certificates.yaml", "/etc/site", s.Dir))
	s.home = e2e.MustStart(t, s.Path("home"))
	e2e.Federate(t, s.home, s.host)
	e2e.MustTroth(t, "policy", "apply", s.Path("policy.yaml"), "--dir", s.host.Dir)
	s.signIn("ann", s.host)
	s.signIn("eve", s.home)
	s.Start("setpriv", "--reuid", "xrootd", "--regid", "100", "--clear-groups", "env", "XDG_CACHE_HOME="+s.Path("cache"), "xrootd", "-c", s.Path("xrootd.cfg"))
	s.Await("initialization completed", "sh", "-c", "grep '^------ xrootd ' "+s.Path("setpriv.out"))
	return s
}

// signIn adds a user to a node, and has the user sign in there.
func (s *storageSite) signIn(user string, p *e2e.Process) {
	e2e.AddUser(s, p, user)
	s.Write(user+".token", e2e.MustTroth(s, "user", "token", user, "--dir", p.Dir))
	e2e.Check(s, s.as(user, "login", p.URL(), "--token-file", s.Path(user+".token")).Run())
}

// as returns a command of troth's for a user who has signed in.
func (s *storageSite) as(user string, args ...string) *exec.Cmd {
	cmd := exec.Command(e2e.Binary(), args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + s.Path(user), "X509_CERT_DIR=" + s.Path("certificates"), "XRD_CONNECTIONRETRY=1", "BEARER_TOKEN=stale"}
	return cmd
}

// does runs a script under a grant, and returns all that it prints.
func (s *storageSite) does(user, terms, script string) string {
	out, err := s.as(user, slices.Concat([]string{"exec"}, strings.Fields(terms), []string{"--", "sh", "-ec", script})...).CombinedOutput()
	if err != nil {
		return fmt.Sprintf("%s%v", out, err)
	}
	return string(out) + "done"
}

func TestOnARealXRootD(t *testing.T) {
	if !e2e.Isolated(t, "xrootd", "xrdcp", "xrdfs", "curl", "openssl", "ip", "setpriv") {
		return
	}
	s := newStorageSite(t)
	s.Write("results", "42 events\n")
	for user, service := range map[string]string{"ann": "data", "eve": "data@host"} {
		file := "/projects/x/" + user
		s.Expect(user+"'s day", s.does(user, service+" read write --object /projects/x", strings.Join([]string{
			"xrdcp -s " + s.Path("results") + " " + xrootdURL + file, "xrdfs " + xrootdURL + " ls /projects/x", "xrdcp -s " + xrootdURL + file + " -",
			`curl -sSf -H "Authorization: Bearer $(cat $BEARER_TOKEN_FILE)" https://troth.example.org:1094` + file,
			"xrdfs " + xrootdURL + " rm " + file + " >/dev/null", "test ! -e " + s.Path("data") + file,
		}, "; ")), "^"+file+"\n42 events\n42 events\ndone$")

		s.Expect("a grant outside the policy", s.does(user, service+" read --object /secret", "true"), `no permission to read.*\nIf you need this access.*\nexit status 3$`)
		s.Expect("an upload without write", s.does(user, service+" read --object /projects/x", "xrdcp -s "+s.Path("results")+" "+xrootdURL+file), `(?s)ermission denied.*exit status`)
		for object, path := range map[string]string{"/projects/x": "/secret/key", "/projects/": "/projects-private/key", "/projects/x/": "/projects/x/../../secret/key"} {
			s.Expect(path+" with a grant for "+object, s.does(user, service+" read --object "+object, "xrdcp -s "+xrootdURL+path+" -"), `(?s)\[ERROR\] Server responded|Auth failed`)
		}
	}
	s.testRenewals("ann", "data", s.host)
	s.testRenewals("eve", "data@host", s.home)
}

// testRenewals has a job read a file each time that it is told to.
func (s *storageSite) testRenewals(user, service string, home *e2e.Process) {
	s.Write("data/projects/x/input", "read\n")
	job := s.as(user, "exec", service, "read", "--object", "/projects/x", "--ttl", "4s", "--", "sh", "-c",
		`echo $BEARER_TOKEN_FILE; while read line; do xrdcp -s `+xrootdURL+`/projects/x/input - 2>/dev/null || echo refused; done`)
	var told strings.Builder
	job.Stderr = &told
	in, inErr := job.StdinPipe()
	out, outErr := job.StdoutPipe()
	e2e.Check(s, inErr, outErr, job.Start())
	lines := bufio.NewScanner(out)
	lines.Scan()
	file := lines.Text()
	reads := func() string {
		fmt.Fprintln(in)
		lines.Scan()
		return lines.Text()
	}
	outlive := func() {
		token := strings.TrimSpace(s.Must("cat", file))
		s.Await("the grant expired at", e2e.Binary(), "check", token, "--dir", s.host.Dir)
	}
	s.Expect("at first", reads(), "read")
	if user == "ann" { // XRootD has the keys in its cache, and the one that follows the next is not among them
		e2e.MustTroth(s, "key", "rotate", "grant", "--dir", s.host.Dir)
	}
	outlive()
	s.Expect("after a rotation and a renewal", reads(), "read")

	e2e.MustTroth(s, "user", "suspend", user, "--dir", home.Dir)
	outlive()
	s.Expect("after a suspension and one grant's life", reads(), "refused")
	e2e.Check(s, in.Close(), job.Wait())
	s.Expect("what the user is told", told.String(), `can no longer be renewed.*the user is suspended`)
}
