package main

import (
	"crypto/x509/pkix"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/slurm"
	"github.com/troth-node/troth/node/contract"
)

// slurmPolicy scales waste down to jobs of seconds.
const slurmPolicy = `
roles:
  - {name: member, trust: [0.5, 0.9], includes: [restricted], allow: [{service: batch, actions: [submit]}]}
  - {name: restricted, trust: [0, 0.5], allow: [{service: debug, actions: [submit]}], slurm: {max_jobs: 0}}
  - {name: novice, trust: [0, 1], includes: [], slurm: {max_jobs: 2, max_submit_jobs: 4, max_wall: 26h, qos: low}}
services:
  - {name: batch, weight: 5, partitions: ["*"], min_efficiency: {cpu: 0.3}, waste: {small: 0, short: 0s, tolerated: 0.01}}
  - {name: debug}
guests: [{domain: "*", max_role: member}]
pool_accounts: ["guest*"]
`

// slurmSite is a cluster with a node, set up as docs/slurm.md says.
type slurmSite struct {
	*cluster
	node  *process
	token []string
}

// configure edits the shipped settings, by pairs of old and new text.
func (s *slurmSite) configure(edits ...string) {
	text, err := os.ReadFile("../../docs/recipes/slurm/troth.lua")
	check(s, err)
	s.write("troth.lua", strings.NewReplacer(append(edits, "http://127.0.0.1:7401", s.node.URL())...).Replace(string(text)))
}

func (s *slurmSite) troth(args ...string) string {
	s.Helper()
	return mustTroth(s, append(args, "--dir", s.node.dir)...)
}

// ingest runs the documented command, with times in a form that cannot be read in the environment.
func (s *slurmSite) ingest() string {
	page, err := os.ReadFile("../../docs/slurm.md")
	check(s, err)
	sacct := regexp.MustCompile(`SLURM_TIME_FORMAT=\S+ sacct -a -D -P -S now-2days -o \S+`).Find(page)
	return s.must("env", "SLURM_TIME_FORMAT=relative", "sh", "-c", string(sacct)+" | "+binary+" ingest - "+strings.Join(s.token, " "))
}

func (s *slurmSite) sync(args ...string) slurm.Result {
	s.Helper()
	return fromJSON[slurm.Result](s, mustTroth(s, append(append([]string{"slurm", "sync", "--json", "--state", s.path("sync.json")}, s.token...), args...)...))
}

// limits returns a user's own, for each association.
func (s *slurmSite) limits(login string) string {
	out := s.must("sacctmgr", "-nP", "show", "association", "where", "user="+login, "WOPLimits", "WithRawQOSLevel", "format=Partition,MaxJobs,MaxSubmitJobs,MaxWall,QOS,DefaultQOS")
	return strings.Join(slices.Sorted(strings.FieldsSeq(out)), " ")
}

func TestOnARealSlurm(t *testing.T) {
	if !isolated(t, "slurmctld", "slurmd", "slurmdbd", "sacctmgr", "munged", "mariadbd", "ip", "setpriv") {
		return
	}
	s := &slurmSite{cluster: newCluster(t, "ann", "bob", "cy", "stranger", "guest01")}
	s.node = mustStart(t, s.path("host"))
	s.write("policy.yaml", slurmPolicy)
	s.troth("policy", "apply", s.path("policy.yaml"))
	s.write("troth.token", s.troth("token", "scheduler", "slurm"))
	s.token = []string{"--node", s.node.URL(), "--token-file", s.path("troth.token")}
	s.write("users.txt", s.must("sacctmgr", "-P", "show", "user", "where", "name=ann,bob,cy,guest01", "format=User"))
	s.expect("the import", s.troth("user", "import", s.path("users.txt"), "--role", "member"), `^3 accepted, 0 duplicate, 1 skipped`)
	s.configure()
	for _, step := range []struct {
		name string
		run  func()
	}{
		{"waste demotes, and a retraction undoes it", s.testWaste},
		{"a sync leaves and puts back what is an administrator's", s.testSync},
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

func (s *slurmSite) testWaste() {
	const busy = "--wrap=timeout 3 sh -c 'while :; do :; done'; true"
	s.awaitEnd(s.submit("ann", "-c16", "--wrap=sleep 3"), s.submit("ann", "-c16", "--wrap=sleep 3"), s.submit("bob", "-c1", busy))
	queued := s.submit("ann", "--hold", "--wrap=true")
	s.expect("the ingest", s.ingest(), `(?m)^3 accepted, 0 duplicate, 0 skipped, 0 rejected`)
	s.expect("ann", s.troth("user", "show", "ann"), `(?s)role +restricted.*guard +thrift`)
	s.expect("bob", s.troth("user", "show", "bob"), `role +member`)
	s.refuses(`troth: the role restricted .* no permission to submit on batch\. The latest cause: job \d+ .* of its 16 cores .* ask for fewer cores\. The role member returns about`, "ann")
	s.refuses("submit on batch", "ann", "-p", "debug,batch")
	moved := s.submit("ann", "-p", "debug", "--hold", "--wrap=true")
	if out, err := s.as("ann", "scontrol", "update", "job", moved, "partition=batch"); err == nil {
		s.Errorf("ann has moved a job to where she may not submit: %s", out)
	}

	if dry := s.sync("--dry-run"); len(dry.Changes) != 1 || s.limits("ann") != "|||||" || len(s.sync().Changes) != 1 || len(s.sync().Changes) != 0 {
		s.Errorf("the dry run gave %+v, and ann has %s", dry, s.limits("ann"))
	}
	s.must("scontrol", "release", queued)
	s.await("PENDING AssocMaxJobsLimit", "squeue", "-h", "-j", queued, "-o", "%T %r")

	s.troth("retract", "--user", "ann", "--since", "1h", "--reason", "the CPU time was under-reported")
	s.sync()
	s.awaitEnd(queued, s.submit("ann", "--wrap=true"))
	s.ingest()
	s.expect("ann", s.troth("user", "show", "ann"), `role +member`)
}

func (s *slurmSite) testSync() {
	s.must("sacctmgr", "-i", "add", "qos", "low")
	s.must("sacctmgr", "-i", "add", "user", "cy", "account=lab", "partition=debug", "MaxJobs=7")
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
	s.must("sacctmgr", "-i", "modify", "user", "where", "name=cy", "set", "MaxSubmitJobs=9")
	if got := s.sync(); len(got.Changes) != 0 || len(got.Left) != 3 {
		s.Errorf("after an administrator's change, got %+v", got)
	}
	if s.sync("--undo"); s.limits("cy") != "debug|7|9||| ||9|||" {
		s.Errorf("after undoing it all, cy has %s", s.limits("cy"))
	}
	s.troth("user", "suspend", "cy")
	s.refuses("the user is suspended", "cy", "-p", "debug")
}

func (s *slurmSite) testGuest() {
	home := mustStart(s, s.path("home"))
	mustTroth(s, "join", strings.TrimSpace(s.troth("invite", "home")), "--dir", home.dir)
	mustTroth(s, "user", "add", "eve", "--role", "member", "--dir", home.dir)
	grant := func(service string) string {
		return *fromJSON[contract.Grant](s, mustTroth(s, "grant", "eve", service+"@host", "submit", "--json", "--dir", home.dir)).ID
	}
	s.refuses("must name its grant", "guest01")
	s.refuses("is no guest's grant", "guest01", "--comment=01a2a433-8ab3-7981-a8aa-61b3883ee39e")
	s.refuses("the grant is for the service debug, and the partition batch", "guest01", "--comment="+grant("debug"))
	id := grant("batch")
	s.refuses("no array", "guest01", "--comment="+id, "--array=1-3")
	job := s.submit("guest01", "--comment="+id, "-c16", "--hold", "--wrap=sleep 3")
	s.refuses("a grant is for one job", "guest01", "--comment="+id)
	_, forged := s.as("guest01", "scontrol", "update", "job", job, "AdminComment=none")
	if _, err := s.as("guest01", "scontrol", "update", "job", job, "Comment=none"); err != nil || forged == nil {
		s.Errorf("changing the comment gave %v, and the administrator's %v", err, forged)
	}
	s.must("scontrol", "release", job)
	s.awaitEnd(job)
	s.expect("the ingest", s.ingest(), `(?m)^1 accepted`)
	s.await("of its 16 cores", binary, "log", "--user", "eve", "--kind", "rating", "--dir", home.dir)
	s.expect("the users", s.troth("user", "list", "--search", "guest"), "no such user")
}

func (s *slurmSite) testTLS() {
	ca, other := issue(s, s.path("ca"), nil, pkix.Name{CommonName: "ca"}, time.Hour), issue(s, s.path("other"), nil, pkix.Name{CommonName: "other"}, time.Hour)
	server := issue(s, s.path("api"), ca, pkix.Name{CommonName: "api"}, time.Hour)
	secure := mustStart(s, s.path("secure"), "--set", "api.tls_cert="+server.certFile, "--set", "api.tls_key="+server.keyFile)
	s.write("secure.token", mustTroth(s, "token", "scheduler", "slurm", "--dir", secure.dir))
	use := func(url string, ca *pki) {
		s.configure("http://127.0.0.1:7401", url, `-- ca_file = "/etc/slurm/troth-ca.pem"`, `ca_file = "`+ca.certFile+`"`,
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
	s.submit("stranger", "--wrap=true")
	s.configure(`unknown_user = "allow"`, `unknown_user = "deny"`)
	s.refuses("stranger is no user of host", "stranger")
	s.configure(`unknown_user = "allow"`, `unknown_user = "deny"`, "warn_only = false", "warn_only = true")
	s.expect("a warning", s.submit("stranger", "--wrap=true"), "this would be refused: stranger")
	s.configure(`no_answer = "allow"`, `no_answer = "maybe"`)
	s.refuses("set up wrongly", "bob")

	// A node that hangs, and then one that is gone.
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		check(s, s.node.cmd.Process.Signal(signal))
		s.configure(`no_answer = "allow"`, `no_answer = "deny"`)
		s.refuses("does not answer", "bob")
		s.configure()
		s.submit("bob", "--wrap=true")
	}
	if _, err := troth(append([]string{"slurm", "sync", "--state", s.path("sync.json")}, s.token...)...); err == nil {
		s.Error("a sync without a node has succeeded")
	}
}
