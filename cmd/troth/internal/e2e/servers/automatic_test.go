package servers

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"golang.org/x/net/webdav"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// meteredSite is three nodes. The host has four services from the recipes: behind nginx, behind Caddy, and on XRootD 5.5 and 5.8.
type meteredSite struct {
	*storageSite
	third    *e2e.Process
	upstream *http.Server
}

const probeInterval = 2 * time.Second

// The recipes' budgets are kept, but for the bytes, so that far too much is 40 MB.
func (s *meteredSite) policy() string {
	text := "roles:\n  - {name: member, trust: [0, 1], allow: [{service: '*', actions: [read, write], objects: ['/projects/*']}]}\nguests: [{domain: '*', max_role: member}]\nservices:\n"
	_, service, _ := strings.Cut(e2e.Recipe(s, "xrootd/policy.yaml", "2TB", "20MB"), "services:\n")
	service, _, _ = strings.Cut(service, "guests:")
	for name, at := range map[string][2]string{
		"nginx": {"https://troth.example.org:8443", "http://127.0.0.1:8000/"}, "caddy": {"https://troth.example.org:8444", "tcp://127.0.0.1:8444"},
		"old": {"roots://troth.example.org:1094/", "tcp://127.0.0.1:1094"}, "new": {"roots://troth.example.org:1095/", "tcp://127.0.0.1:1095"},
	} {
		text += strings.NewReplacer("name: data", "name: "+name, "https://data", "https://"+name, "roots://data.example.org:1094/", at[0], "tcp://data.example.org:1094", at[1]).Replace(service)
	}
	text += "routes:\n"
	for _, name := range []string{"nginx", "caddy"} {
		for line := range strings.Lines(e2e.Recipe(s, "routes.yaml", "service: data", "host: "+name+", service: "+name)) {
			text += e2e.When(strings.Contains(line, "host: "), line)
		}
	}
	return text
}

func (s *meteredSite) startUpstream() {
	files, dav := http.FileServer(http.Dir(s.Path("data"))), &webdav.Handler{FileSystem: webdav.Dir(s.Path("data")), LockSystem: webdav.NewMemLS()}
	s.upstream = &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Troth-Grant", r.Header.Get("Echo")) // a careless service lets a client set a header of the response
		if r.Method == http.MethodGet {
			files.ServeHTTP(w, r)
		} else {
			dav.ServeHTTP(w, r)
		}
	})}
	listener, err := net.Listen("tcp", "127.0.0.1:8000")
	e2e.Check(s, err)
	go func() { _ = s.upstream.Serve(listener) }() // it ends when it is closed
}

// asService returns a command of troth's with a service's own token.
func (s *meteredSite) asService(service string, args ...string) *exec.Cmd {
	s.Write(service+".token", e2e.MustTroth(s, "service", "token", service, "--dir", s.host.Dir))
	return exec.Command(e2e.Binary(), append([]string{"--node", "https://troth.example.org:7401", "--token-file", s.Path(service + ".token")}, args...)...)
}

func newMeteredSite(t *testing.T, later string) *meteredSite {
	s := &meteredSite{storageSite: newStorageMachine(t)}
	s.host = e2e.Site{Dir: s.Dir}.StartWith(t, "host", e2e.Recipe(t, "certificates.yaml", "/etc/site", s.Dir))
	s.home = e2e.MustStart(t, s.Path("home"), "--set", "probes.hosts=127.0.0.1", "--set", fmt.Sprint("probes.interval=", probeInterval))
	s.third = e2e.MustStart(t, s.Path("third"))
	e2e.Federate(t, s.home, s.host, s.third)
	s.Write("policy.yaml", s.policy())
	e2e.MustTroth(t, "policy", "apply", s.Path("policy.yaml"), "--dir", s.host.Dir)
	s.Write("data/projects/x/input", strings.Repeat("x", 100_000))
	s.Write("data/projects/x/large", strings.Repeat("x", 9_000_000))
	s.startUpstream()

	for name, port := range map[string]string{"nginx": "8443", "caddy": "8444"} {
		s.StartAs(name, e2e.Proxies[name](t, s.Dir, []string{"/etc/site", s.Dir, "8443", port, "data.example.org", name}))
		s.StartAs(name+"-log", s.asService(name, "ingest", s.Path(map[string]string{"nginx": "troth.log", "caddy": "caddy.log"}[name]), "--format", name, "--follow"))
		s.Await("401", "curl", "-so", "/dev/null", "-w", "%{http_code}", "https://troth.example.org:"+port)
	}
	s.Share(later)
	for name, c := range map[string][3]string{"old": {"/", "1094", "9930"}, "new": {later, "1095", "9931"}} {
		s.Must("install", "-d", "-o", "xrootd", s.Path("run/"+name))
		s.Write(name+"-tokens.cfg", e2e.Recipe(t, "xrootd/scitokens.cfg", "https://data", "https://"+name))
		s.Write(name+".cfg", e2e.Recipe(t, "xrootd/xrootd.cfg",
			"/etc/site/scitokens.cfg", s.Path(name+"-tokens.cfg"), "/etc/site", s.Dir, "/srv/data", s.Path("data"), "/run/xrootd", s.Path("run/"+name), "1094", c[1], "9930", c[2]))
		s.StartAs(name, s.asService(name, "collect", "xrootd", "--listen", "127.0.0.1:"+c[2], "--",
			"chroot", "--userspec", "5000:100", c[0], "env", "XDG_CACHE_HOME="+s.Path("run/"+name), "xrootd", "-c", s.Path(name+".cfg")))
		s.Await("initialization completed", "grep", "-a", "^------ xrootd ", s.Path(name+".out"))
	}
	s.Expect("the versions", s.Must("grep", "-aoh", "-m1", `version v5\.[0-9]*`, s.Path("old.out"), s.Path("new.out")), `^version v5.5\nversion v5.8\n$`)
	return s
}

const withToken = `H="Authorization: Bearer $(cat $BEARER_TOKEN_FILE)"; `

// visit has a user of the home run a script under a grant for the folder of a project.
func (s *meteredSite) visit(user, service, script string) string {
	if _, err := os.Stat(s.Path(user + ".token")); err != nil {
		s.signIn(user, s.home)
	}
	return s.does(user, service+"@host read write --object /projects/x", "cd "+s.Path(user)+"; "+withToken+script)
}

// used waits until a guest's use of a service's budget is such.
func (s *meteredSite) used(user, service string, such func(requests, bytes, refused int64) bool) {
	s.Helper()
	e2e.Check(s, e2e.Poll(time.Minute, func() error {
		for _, b := range *e2e.FromJSON[contract.Guest](s, e2e.MustTroth(s, "guest", "show", "guest:home:"+user, "--json", "--dir", s.host.Dir)).Budgets {
			if b.Service == service && !such(b.Requests.Used, b.Bytes.Used, b.Refused.Used) {
				return fmt.Errorf("%s has used %+v, %+v and %+v of %s", user, *b.Requests, *b.Bytes, *b.Refused, service)
			}
		}
		return nil
	}))
}

func TestRatingsArriveByThemselvesFromRealServers(t *testing.T) {
	e2e.Long(t)
	later := e2e.LaterDebian(t, "usr/bin/xrootd")
	if !e2e.Isolated(t, "xrootd", "xrdcp", "xrdfs", "nginx", "caddy", "curl", "wget", "rclone", "davix-get", "chromium", "fail2ban-server", "openssl", "ip") {
		return
	}
	s := newMeteredSite(t, later)
	s.testHonestGuests()
	s.testFraming()
	before := s.thirdSees()
	s.testAbusers()
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		if now := s.thirdSees(); now.AsHome > before.AsHome-0.15 {
			return fmt.Errorf("the third domain trusts the home at %.2f, and did at %.2f", now.AsHome, before.AsHome)
		}
		return nil
	}))
	s.testFail2ban()
	s.testOutage()
	for _, e := range e2e.FromJSON[contract.Log](t, e2e.MustTroth(t, "log", "--kind", "rating", "--limit", "1000", "--json", "--dir", s.host.Dir)).Entries {
		if strings.HasPrefix(e.User, "honest") && *e.Score != 1 {
			t.Errorf("an honest guest was rated %+v", e)
		}
	}
}

// thirdSees returns the third domain's trust in the home, once that rests on what the host reports.
func (s *meteredSite) thirdSees() (e contract.Explanation) {
	e2e.Check(s, e2e.Poll(time.Minute, func() error {
		if e = e2e.FromJSON[contract.Explanation](s, e2e.MustTroth(s, "trust", "home", "--json", "--dir", s.third.Dir)); e.Home.Heard == nil {
			return fmt.Errorf("the third domain has heard nothing: %+v", e)
		}
		return nil
	}))
	return e
}

func (s *meteredSite) testHonestGuests() {
	const web = `curl -sSf -H "$H" -o copy $TROTH_URL/projects/x/input; curl -sSf -H "$H" -T ../data/projects/x/large -o /dev/null $TROTH_URL/projects/x/$$
		wget -q -r -l1 -R 'large,[0-9]*' --header "$H" $TROTH_URL/projects/x/ || test $? = 8
		for i in 1 2 3; do rclone -q copy copy --webdav-url $TROTH_URL --webdav-bearer-token "$(cat $BEARER_TOKEN_FILE)" :webdav:projects/x/$$-$i/out 2>/dev/null; done
		test -s ../data/projects/x/$$-3/out/copy
		davix-get --capath $X509_CERT_DIR -H "$H" $TROTH_URL/projects/x/input again 2>/dev/null; davix-put --capath $X509_CERT_DIR -H "$H" again $TROTH_URL/projects/x/$$-1/again`
	const grid = `xrdcp -sf $TROTH_URL/projects/x/input copy; xrdcp -sp copy $TROTH_URL/projects/x/$$/out; xrdfs $TROTH_URL ls /projects/x >/dev/null`
	for service, script := range map[string]string{"nginx": web, "caddy": web, "old": grid, "new": grid} {
		s.Expect("honest work on "+service, s.visit("honest-"+service, service, script), "^done$")
	}
	s.browse()
	for service, least := range map[string]int64{"nginx": 9_600_000, "caddy": 9_600_000, "old": 200_000, "new": 200_000} {
		s.used("honest-"+service, service, func(requests, bytes, refused int64) bool {
			return requests >= 2 && bytes >= least && bytes <= least*11/10 && refused == 0
		})
		e2e.Check(s, e2e.Poll(time.Minute, func() error {
			if u, err := s.home.User(s.Context(), "honest-"+service); err != nil || u.Trust <= 0.7 {
				return fmt.Errorf("at home, the honest user of %s is %+v (error %w)", service, u, err)
			}
			return nil
		}))
	}
}

// browse has a real browser show a folder and fetch its icon.
func (s *meteredSite) browse() {
	g, err := s.home.Grant(s.Context(), contract.GrantRequest{User: "honest-nginx", Service: "nginx@host", Action: "read", Object: "/projects/x"})
	e2e.Check(s, err)
	browser := launchBrowser(s.T, chromedp.IgnoreCertErrors)
	_, err = chromedp.Call(browser, network.SetExtraHTTPHeaders, network.SetExtraHTTPHeadersParams{Headers: network.Headers{"Authorization": "Bearer " + *g.Token}})
	e2e.Check(s, err, chromedp.Do(browser, chromedp.Navigate("https://127.0.0.1:8443/projects/x/")))
	s.Expect("the folder", evaluate(browser, s.T, `document.body.innerText`), "input")
	s.Await("/favicon.ico", "cat", s.Path("troth.log"))
}

// testFraming has one guest try to put her refusals and her bytes on another's account.
func (s *meteredSite) testFraming() {
	s.signIn("victim", s.home)
	for service, address := range map[string]string{"nginx": "8443", "caddy": "8444", "old": "1094", "new": "1095"} {
		g, err := s.home.Grant(s.Context(), contract.GrantRequest{User: "victim", Service: service + "@host", Action: "read", Object: "/projects/x"})
		e2e.Check(s, err)
		forged := fmt.Sprintf("%s 001 scitokens_Access: Cached token mapped_username=%s, subject=guest:home:victim, issuer=https://troth.example.org:7401,", time.Now().Format("060102 15:04:05"), *g.ID)
		s.visit("framer", service, fmt.Sprintf(`U=https://troth.example.org:%s
			for auth in "$H" "None: 1"; do for path in /projects/x/input /secret/key /secret/%s; do
			curl -so /dev/null -H "$auth" -H "X-Troth-Grant: %[3]s" -H "Echo: %[3]s" -H "X-Troth-User: guest:home:victim" -H "X-Troth-Counted: request" $U$path; done; done`,
			address, url.PathEscape("\n"+forged+"\n"), *g.ID))
		s.used("framer", service, func(_, bytes, refused int64) bool { return refused >= 1 && (bytes >= 100_000 || service == "old") })
		s.used("victim", service, func(requests, bytes, _ int64) bool { return requests+bytes == 0 })
	}
	s.Await("some use of old was not counted against any user's budget", e2e.Binary(), "alerts", "--dir", s.host.Dir) // 5.5 does not say whose reads over https are
}

func (s *meteredSite) testAbusers() {
	s.Must("mv", s.Path("troth.log"), s.Path("troth.log.1"))
	pid, err := strconv.Atoi(strings.TrimSpace(s.Must("cat", s.Path("nginx.pid"))))
	e2e.Check(s, err, syscall.Kill(pid, syscall.SIGUSR1))
	const probe, pullWeb, pullGrid = `curl -s -H "$H" "https${TROTH_URL#*s}/secret/[1-420]" | tail -1`, `curl -s -o /dev/null -H "$H" "$TROTH_URL/projects/x/large?[1-5]" >/dev/null`,
		`for i in 1 2 3 4 5; do xrdcp -sf $TROTH_URL/projects/x/large /dev/null; done`
	for service, pull := range map[string]string{"nginx": pullWeb, "caddy": pullWeb, "old": pullGrid, "new": pullGrid} {
		if told := s.visit("prober-"+service, service, probe); pull == pullWeb {
			s.Expect("what the client is told by "+service, told, "far past the budget of "+service+".* 400 of 200 refused requests")
		}
		s.visit("puller-"+service, service, pull)
	}
	for _, service := range []string{"nginx", "caddy", "old", "new"} {
		for user, figures := range map[string]string{"prober-" + service: `4\d\d of 200 refused requests`, "puller-" + service: `4\d[.\d]* MB of 20 MB`} {
			s.Await("far past its budget", e2e.Binary(), "user", "show", user, "--dir", s.home.Dir)
			whoami, err := s.as(user, "whoami").Output()
			e2e.Check(s, err)
			s.Expect("what "+user+" sees at home", string(whoami), figures+".*, at host")
			s.Expect(user+"'s next visit", s.visit(user, service, "true"), "Refused: at host, the user is far past the budget.*"+figures)
		}
		s.Expect("a colleague's next visit", s.visit("honest-"+service, service, "true"), "^done$")
	}
}

func (s *meteredSite) testFail2ban() {
	s.Must("cp", "-r", "/etc/fail2ban", s.Path("fail2ban"))
	s.Must("sh", "-c", "rm -f "+s.Path("fail2ban/jail.d")+"/*")
	for _, name := range []string{"action.d/troth.conf", "filter.d/troth-nginx.conf", "jail.d/troth.conf"} {
		s.Write("fail2ban/"+name, e2e.Recipe(s, "fail2ban/"+name,
			"/usr/local/bin/troth", e2e.Binary(), "http://127.0.0.1", "https://troth.example.org", "/etc/site/data", s.Path("nginx"), "/var/log/nginx", s.Dir))
	}
	s.Write("fail2ban/fail2ban.local", "[Definition]\nlogtarget = STDOUT\ndbfile = None\nsocket = /run/f2b.sock\npidfile = /run/f2b.pid\n")
	s.Start("fail2ban-server", "-f", "-c", s.Path("fail2ban"), "start")
	s.Await("Jail 'troth' started", "cat", s.Path("fail2ban-server.out"))
	const name = "-Åsa$(touch${IFS}pwned)'`id`"
	e2e.AddUser(s, s.host, name)
	g, err := s.host.Grant(s.Context(), contract.GrantRequest{User: name, Service: "nginx", Action: "read", Object: "/projects/x"})
	e2e.Check(s, err)
	s.Must("curl", "-s", "-H", "Authorization: Bearer "+*g.Token, g.URL+"/[1-5]/.env")
	s.Await("an incident on nginx: fail2ban's jail troth matched 5 requests", e2e.Binary(), "user", "show", "--dir", s.host.Dir, "--", name)
}

// testOutage logs how long the news takes, because a test asserts no speed.
func (s *meteredSite) testOutage() {
	awaitStatus := func(status contract.ServiceStatus) {
		start := time.Now()
		for _, p := range []*e2e.Process{s.home, s.third} {
			e2e.Check(s, e2e.Poll(time.Minute, func() error {
				found, err := p.Find(s.Context(), contract.FindQuery{})
				if !slices.ContainsFunc(found.Services, func(o contract.Offer) bool { return o.Service == "nginx" && o.Status == status }) {
					return fmt.Errorf("%s finds %+v (error %w)", p.Dir, found, err)
				}
				return nil
			}))
			s.Logf("%s finds the service %s after %.1f probe intervals", p.Dir, status, float64(time.Since(start))/float64(probeInterval))
		}
	}
	awaitStatus(contract.Up)
	e2e.Check(s, s.upstream.Close())
	awaitStatus(contract.Down)
	s.startUpstream()
	awaitStatus(contract.Up)
}
