package main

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
)

// storageSite is a node and an XRootD server, set up by the recipes, and a second node for a guest.
type storageSite struct {
	*sandbox
	host, home *process
	ca         *pki
}

const xrootdURL = "roots://troth.example.org:1094/"

// newStorageMachine returns a site without nodes and servers: its certificates, its data and the recipes' files.
func newStorageMachine(t *testing.T) *storageSite {
	s := &storageSite{sandbox: newSandbox(t, "xrootd")}
	s.ca = issue(t, s.path("users"), nil, pkix.Name{CommonName: "CA"}, time.Hour)
	server := issue(t, s.path("server"), s.ca, pkix.Name{CommonName: "troth.example.org"}, time.Hour)
	s.replace("/etc/hosts", "127.0.0.1 localhost troth.example.org\n")
	s.replace("/etc/ssl/certs/ca-certificates.crt", s.must("cat", s.ca.certFile))
	for _, dir := range []string{"certificates", "data/projects/x", "data/projects-private", "data/secret", "run", "cache"} {
		check(t, os.MkdirAll(s.path(dir), 0o755))
	}
	s.write("certificates/ca.pem", s.must("cat", s.ca.certFile))
	s.must("openssl", "rehash", s.path("certificates"))
	s.write("data/secret/key", "secret")
	s.write("data/projects-private/key", "secret")
	s.must("chown", "-R", "xrootd", s.path("data"), s.path("run"), s.path("cache"), server.certFile, server.keyFile)
	for _, name := range []string{"xrootd.cfg", "scitokens.cfg", "policy.yaml"} {
		s.write(name, recipe(t, "xrootd/"+name, "/etc/site", s.dir, "/srv/data", s.path("data"), "/run/xrootd", s.path("run")))
	}
	return s
}

func newStorageSite(t *testing.T) *storageSite {
	s := newStorageMachine(t)
	s.host = site{dir: s.dir}.startWith(t, "host", recipe(t, "certificates.yaml", "/etc/site", s.dir))
	s.home = mustStart(t, s.path("home"))
	federate(t, s.home, s.host)
	mustTroth(t, "policy", "apply", s.path("policy.yaml"), "--dir", s.host.dir)
	s.signIn("ann", s.host)
	s.signIn("eve", s.home)
	s.start("setpriv", "--reuid", "xrootd", "--regid", "100", "--clear-groups", "env", "XDG_CACHE_HOME="+s.path("cache"), "xrootd", "-c", s.path("xrootd.cfg"))
	s.await("initialization completed", "sh", "-c", "grep '^------ xrootd ' "+s.path("setpriv.out"))
	return s
}

// signIn adds a user to a node, and has the user sign in there.
func (s *storageSite) signIn(user string, p *process) {
	addUser(s, p, user)
	s.write(user+".token", mustTroth(s, "user", "token", user, "--dir", p.dir))
	check(s, s.as(user, "login", p.URL(), "--token-file", s.path(user+".token")).Run())
}

// as returns a command of troth's for a user who has signed in.
func (s *storageSite) as(user string, args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + s.path(user), "X509_CERT_DIR=" + s.path("certificates"), "XRD_CONNECTIONRETRY=1", "BEARER_TOKEN=stale"}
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
	if !isolated(t, "xrootd", "xrdcp", "xrdfs", "curl", "openssl", "ip", "setpriv") {
		return
	}
	s := newStorageSite(t)
	s.write("results", "42 events\n")
	for user, service := range map[string]string{"ann": "data", "eve": "data@host"} {
		file := "/projects/x/" + user
		s.expect(user+"'s day", s.does(user, service+" read write --object /projects/x", strings.Join([]string{
			"xrdcp -s " + s.path("results") + " " + xrootdURL + file, "xrdfs " + xrootdURL + " ls /projects/x", "xrdcp -s " + xrootdURL + file + " -",
			`curl -sSf -H "Authorization: Bearer $(cat $BEARER_TOKEN_FILE)" https://troth.example.org:1094` + file,
			"xrdfs " + xrootdURL + " rm " + file + " >/dev/null", "test ! -e " + s.path("data") + file,
		}, "; ")), "^"+file+"\n42 events\n42 events\ndone$")

		s.expect("a grant outside the policy", s.does(user, service+" read --object /secret", "true"), `no permission to read.*\nexit status 3$`)
		s.expect("an upload without write", s.does(user, service+" read --object /projects/x", "xrdcp -s "+s.path("results")+" "+xrootdURL+file), `(?s)ermission denied.*exit status`)
		for object, path := range map[string]string{"/projects/x": "/secret/key", "/projects/": "/projects-private/key", "/projects/x/": "/projects/x/../../secret/key"} {
			s.expect(path+" with a grant for "+object, s.does(user, service+" read --object "+object, "xrdcp -s "+xrootdURL+path+" -"), `(?s)\[ERROR\] Server responded|Auth failed`)
		}
	}
	s.testRenewals("ann", "data", s.host)
	s.testRenewals("eve", "data@host", s.home)
}

// testRenewals has a job read a file each time that it is told to.
func (s *storageSite) testRenewals(user, service string, home *process) {
	s.write("data/projects/x/input", "read\n")
	job := s.as(user, "exec", service, "read", "--object", "/projects/x", "--ttl", "4s", "--", "sh", "-c",
		`echo $BEARER_TOKEN_FILE; while read line; do xrdcp -s `+xrootdURL+`/projects/x/input - 2>/dev/null || echo refused; done`)
	var told strings.Builder
	job.Stderr = &told
	in, inErr := job.StdinPipe()
	out, outErr := job.StdoutPipe()
	check(s, inErr, outErr, job.Start())
	lines := bufio.NewScanner(out)
	lines.Scan()
	file := lines.Text()
	reads := func() string {
		fmt.Fprintln(in)
		lines.Scan()
		return lines.Text()
	}
	outlive := func() {
		token := strings.TrimSpace(s.must("cat", file))
		s.await("the grant expired at", binary, "check", token, "--dir", s.host.dir)
	}
	s.expect("at first", reads(), "read")
	if user == "ann" { // XRootD has the keys in its cache, and the one that follows the next is not among them
		mustTroth(s, "key", "rotate", "grant", "--dir", s.host.dir)
	}
	outlive()
	s.expect("after a rotation and a renewal", reads(), "read")

	mustTroth(s, "user", "suspend", user, "--dir", home.dir)
	outlive()
	s.expect("after a suspension and one grant's life", reads(), "refused")
	check(s, in.Close(), job.Wait())
	s.expect("what the user is told", told.String(), `renewed no more.*the user is suspended`)
}
