package slurm

import (
	"crypto/x509/pkix"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/cmd/troth/internal/slurm"
	"github.com/troth-node/troth/node/contract"
)

// slurmPolicy scales waste down to jobs of seconds.
const slurmPolicy = `
roles:
  - {name: member, trust: [0.5, 0.9], includes: [restricted], allow: [{service: debug, actions: [submit]}]}
  - {name: restricted, trust: [0, 0.5], allow: [{service: batch, actions: [submit]}], slurm: {max_cpus: 4}}
  - {name: novice, trust: [0, 1], includes: [], slurm: {max_jobs: 2, max_submit_jobs: 4, max_wall: 26h, qos: low}}
services:
  - {name: batch, weight: 5, partitions: ["*"], min_efficiency: {cpu: 0.05}, budget: {idle_core_hours: 0.008, per: 30d, grace: 5s}}
  - {name: debug}
guests: [{domain: "*", max_role: member}]
pool_accounts: ["guest*"]
`

// slurmSite is a cluster with a node, set up as docs/slurm.md says.
type slurmSite struct {
	*cluster
	node  *e2e.Process
	token []string
}

// configure edits the shipped settings, by pairs of old and new text.
func (s *slurmSite) configure(edits ...string) {
	text, err := os.ReadFile(e2e.Path("docs/recipes/slurm/troth.lua"))
	e2e.Check(s, err)
	s.Write("troth.lua", strings.NewReplacer(append(edits, "http://127.0.0.1:7401", s.node.URL())...).Replace(string(text)))
}

func (s *slurmSite) troth(args ...string) string {
	s.Helper()
	return e2e.MustTroth(s, append(args, "--dir", s.node.Dir)...)
}

// ingest runs the documented command, with times in a form that cannot be read in the environment. Pairs of old and new text edit it.
func (s *slurmSite) ingest(edits ...string) {
	page, err := os.ReadFile(e2e.Path("docs/slurm.md"))
	e2e.Check(s, err)
	sacct := strings.NewReplacer(edits...).Replace(string(regexp.MustCompile(`sacct -a -X .* -j`).Find(page)))
	s.Must("env", "SLURM_TIME_FORMAT=relative", "sh", "-c", sacct+" | "+e2e.Binary()+" ingest - "+strings.Join(s.token, " "))
}

func (s *slurmSite) sync(args ...string) slurm.Result {
	s.Helper()
	return e2e.FromJSON[slurm.Result](s, e2e.MustTroth(s, append(append([]string{"slurm", "sync", "--json", "--state", s.Path("sync.json")}, s.token...), args...)...))
}

// limits returns a user's own, for each association.
func (s *slurmSite) limits(login string) string {
	out := s.Must("sacctmgr", "-nP", "show", "association", "where", "user="+login, "WOPLimits", "WithRawQOSLevel", "format=Partition,MaxJobs,MaxSubmitJobs,MaxWall,QOS,DefaultQOS")
	return strings.Join(slices.Sorted(strings.FieldsSeq(out)), " ")
}

func TestOnARealSlurm(t *testing.T) { testSlurm(t, "") }

func TestOnACurrentSlurm(t *testing.T) {
	e2e.Long(t)
	testSlurm(t, e2e.LaterDebian(t, "usr/sbin/slurmctld-wlm"))
}

func testSlurm(t *testing.T, later string) {
	if !e2e.Isolated(t, "slurmctld", "slurmd", "slurmdbd", "sacctmgr", "munged", "mariadbd", "ip", "setpriv") {
		return
	}
	users := []string{"ann", "bob", "cy", "steps", "cancelled", "requeued", "salloc", "frozen", "queued", "staff", "alee"}
	s := &slurmSite{cluster: newCluster(t, later, append(users, "stranger", "guest01")...)}
	s.node = e2e.MustStart(t, s.Path("host"))
	s.Write("policy.yaml", slurmPolicy)
	s.troth("policy", "apply", s.Path("policy.yaml"))
	s.troth("token", "scheduler", "slurm", "--out", s.Path("troth.token"))
	s.Expect("the mode of the token's file", s.Must("stat", "-c", "%a", s.Path("troth.token")), `^600\n`)
	s.token = []string{"--node", s.node.URL(), "--token-file", s.Path("troth.token")}
	s.Write("users.txt", s.Must("sacctmgr", "-P", "show", "user", "where", "name=guest01,"+strings.Join(users, ","), "format=User"))
	s.Expect("the import", s.troth("user", "import", s.Path("users.txt"), "--role", "member"), `^11 accepted, 0 duplicate, 1 skipped`)
	s.configure()
	for _, step := range []struct {
		name string
		run  func()
	}{
		{"jobs count by what they have really used", s.testAccounting},
		{"waste is warned of, then throttled, and good jobs end that", s.testWaste},
		{"a sync leaves and puts back what is an administrator's", s.testSync},
		{"a sync does no harm", s.testSyncSpares},
		{"a guest's job reaches its home", s.testGuest},
		{"the hook checks the node's certificate", s.testTLS},
		{"the site's choices hold", s.testChoices},
	} {
		t.Run(step.name, func(t *testing.T) {
			s.T = t
			step.run()
		})
	}
	s.T = t
}

func (s *slurmSite) testSync() {
	s.Must("sacctmgr", "-i", "add", "qos", "low")
	s.Must("sacctmgr", "-i", "add", "user", "cy", "account=lab", "partition=debug", "MaxJobs=7")
	const before, novice = "debug|7|||| |||||", "debug|7|4|1-02:00:00|low|low |2|4|1-02:00:00|low|low"
	for _, step := range []struct {
		command []string
		want    string
	}{
		{[]string{"role", "cy", "novice"}, novice},
		{[]string{"suspend", "cy"}, "debug|0|4|1-02:00:00|low|low |0|4|1-02:00:00|low|low"},
		{[]string{"resume", "cy"}, novice},
		{[]string{"role", "cy", "member"}, before},
		{[]string{"role", "cy", "novice"}, novice},
	} {
		s.troth(append([]string{"user"}, step.command...)...)
		if s.sync(); s.limits("cy") != step.want || len(s.sync().Changes) > 0 {
			s.Errorf("after %s, cy has %s, want %s", step.command, s.limits("cy"), step.want)
		}
	}
	s.Must("sacctmgr", "-i", "modify", "user", "where", "name=cy", "set", "MaxSubmitJobs=9")
	if got := s.sync(); len(got.Changes) != 0 || len(got.Left) != 3 {
		s.Errorf("after an administrator's change, got %+v", got)
	}
	if s.sync("--undo"); s.limits("cy") != "debug|7|9||| ||9|||" {
		s.Errorf("after undoing it all, cy has %s", s.limits("cy"))
	}
	s.troth("user", "suspend", "cy")
	s.refuses("the user is suspended", "cy", "-p", "debug")
}

func (s *slurmSite) testSyncSpares() {
	s.Must("sacctmgr", "-i", "add", "account", "ice", "MaxJobs=0")
	s.Must("sacctmgr", "-i", "add", "user", "frozen", "account=ice")
	frozen, queued := s.submit("frozen", "--account=ice", "--wrap=true"), s.submit("queued", "--hold", "--wrap=true")
	s.troth("user", "add", "ALee", "--role", "novice")
	for _, name := range []string{"frozen", "queued", "staff"} {
		s.troth("user", "role", name, "novice")
	}
	s.sync("--exempt", "staff")
	s.Must("scontrol", "release", queued)
	s.awaitEnd(queued)
	s.Await("PENDING AssocMaxJobsLimit", "squeue", "-h", "-j", frozen, "-o", "%T %r")
	s.Expect("the limits of frozen", s.limits("frozen"), `^\|2\|4\S+ \|\|4\S+$`)
	s.Expect("the limits of those who are spared", s.limits("staff")+s.limits("alee"), `^\|+$`)
	s.Must("scancel", frozen)
	s.Expect("a sync without its state", s.Must(e2e.Binary(), append([]string{"slurm", "sync", "--dry-run", "--state", s.Path("lost.json")}, s.token...)...), "lost.json")
}

func (s *slurmSite) testGuest() {
	home := e2e.MustStart(s, s.Path("home"))
	e2e.MustTroth(s, "join", strings.TrimSpace(s.troth("invite", "home")), "--dir", home.Dir)
	e2e.MustTroth(s, "user", "add", "eve", "--role", "member", "--dir", home.Dir)
	grant := func(service string) string {
		return *e2e.FromJSON[contract.Grant](s, e2e.MustTroth(s, "grant", "eve", service+"@host", "submit", "--json", "--dir", home.Dir)).ID
	}
	s.refuses("must name its grant", "guest01")
	s.refuses("is not a valid guest's grant", "guest01", "--comment=01a2a433-8ab3-7981-a8aa-61b3883ee39e")
	s.refuses("the grant is for the service debug, but the partition batch", "guest01", "--comment="+grant("debug"))
	id := grant("batch")
	s.refuses("no array", "guest01", "--comment="+id, "--array=1-3")
	patiently := func(args ...string) (out string) {
		e2e.Check(s, e2e.Poll(time.Minute, func() (err error) {
			if out, err = s.sbatch("guest01", append(args, "--comment="+id)...); !strings.Contains(out, "try again in a few seconds") {
				return nil
			}
			return err
		}))
		return out
	}
	s.Expect("a test", patiently("--test-only", "--wrap=true"), "to start at")
	s.Expect("a job that Slurm rejects", patiently("--account=ice", "--wrap=true"), "Invalid account")
	job := patiently("-c16", "--hold", "--wrap=sleep 1")
	s.refuses("a grant is for one job", "guest01", "--comment="+id)
	s.Must("scontrol", "reconfigure")
	s.Await("is UP", "scontrol", "ping")
	s.refuses("a grant is for one job", "guest01", "--comment="+id)
	_, forged := s.As("guest01", "scontrol", "update", "job", job, "AdminComment=none")
	if _, err := s.As("guest01", "scontrol", "update", "job", job, "Comment=none"); err != nil || forged == nil {
		s.Errorf("changing the comment gave %v, and the administrator's %v", err, forged)
	}
	s.Must("scontrol", "release", job)
	s.awaitEnd(job)
	s.ingest()
	s.refuses("a job has already run under this grant", "guest01", "--comment="+id)
	s.Await("of its 16 cores", e2e.Binary(), "log", "--user", "eve", "--kind", "rating", "--dir", home.Dir)
	s.Expect("the users", s.troth("user", "list", "--search", "guest"), "No user was found")
}

func (s *slurmSite) testTLS() {
	ca, other := e2e.Issue(s, s.Path("ca"), nil, pkix.Name{CommonName: "ca"}, time.Hour), e2e.Issue(s, s.Path("other"), nil, pkix.Name{CommonName: "other"}, time.Hour)
	server := e2e.Issue(s, s.Path("api"), ca, pkix.Name{CommonName: "api"}, time.Hour)
	secure := e2e.MustStart(s, s.Path("secure"), "--set", "api.tls_cert="+server.CertFile, "--set", "api.tls_key="+server.KeyFile)
	s.Write("secure.token", e2e.MustTroth(s, "token", "scheduler", "slurm", "--dir", secure.Dir))
	use := func(url string, ca *e2e.PKI) {
		s.configure("http://127.0.0.1:7401", url, `-- ca_file = "/etc/slurm/troth-ca.pem"`, `ca_file = "`+ca.CertFile+`"`,
			`"troth.token"`, `"secure.token"`, `no_answer = "allow"`, `no_answer = "deny"`)
	}
	use(secure.URL(), ca)
	s.submit("bob", "--wrap=true")
	use(secure.URL(), other)
	s.refuses("does not answer", "bob")
	use(strings.Replace(secure.URL(), "127.0.0.1", "localhost", 1), ca)
	s.refuses("does not answer", "bob")
	s.configure()
}

func (s *slurmSite) testChoices() {
	own, err := os.ReadFile(e2e.Path("docs/recipes/slurm/site_job_submit.lua"))
	e2e.Check(s, err, os.Rename(s.Path("job_submit.lua"), s.Path("troth_submit.lua")))
	s.Write("job_submit.lua", strings.ReplaceAll(string(own), "/etc/slurm", s.Dir))
	s.submit("bob", "--partition=old-name", "--wrap=true") // from here on, the site's own script calls the hook
	s.submit("stranger", "--wrap=true")
	s.configure(`unknown_user = "allow"`, `unknown_user = "deny"`)
	s.refuses("stranger is not a user of host", "stranger")
	s.configure(`unknown_user = "allow"`, `unknown_user = "deny"`, "warn_only = false", "warn_only = true")
	warning, err := s.sbatch("stranger", "--wrap=true")
	e2e.Check(s, err)
	s.Expect("a warning", warning, "this would be refused: stranger")
	s.configure(`no_answer = "allow"`, `no_answer = "maybe"`)
	s.refuses("set up wrongly", "bob")
	s.Write("wrong.token", "wrong")
	s.configure(`"troth.token"`, `"wrong.token"`)
	s.submit("bob", "--wrap=true")
	s.Expect("the alerts", s.troth("alerts"), "scheduler .*wrong or missing token")

	// A node that hangs, and then one that is gone.
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		e2e.Check(s, s.node.Cmd.Process.Signal(signal))
		s.configure(`no_answer = "allow"`, `no_answer = "deny"`)
		s.refuses("does not answer", "bob")
		s.configure()
		s.submit("bob", "--wrap=true")
	}
	if _, err := e2e.Troth(append([]string{"slurm", "sync", "--state", s.Path("sync.json")}, s.token...)...); err == nil {
		s.Error("a sync without a node has succeeded")
	}
}
