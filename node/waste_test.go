package node_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

const wastePolicy = `
roles:
  - {name: member, trust: [0.5, 0.9], includes: [restricted]}
  - {name: restricted, trust: [0, 0.5], allow: [{service: batch, actions: [submit]}], slurm: {max_cpus: 16}}
services: [{name: batch, weight: 5, min_efficiency: {cpu: 0.3}, budget: {idle_core_hours: 1000, per: 30d, grace: 3d}}]
`

// cluster is a node with that policy and the user ann.
type cluster struct {
	testNode
	t    *testing.T
	jobs int
}

func newCluster(t *testing.T, settings ...string) *cluster {
	c := &cluster{testNode: newNode(t, "a", settings...), t: t}
	c.apply(wastePolicy)
	c.enrol("ann")
	return c
}

// job returns one of ann's that was submitted an hour ago, and has just ended.
func (c *cluster) job(cores, efficiency float64) contract.Job {
	c.jobs++
	return contract.Job{ID: fmt.Sprint(c.jobs), User: "ann", Account: "lab", Partition: "batch", End: c.Now(), Time: 3600, CPUs: cores, CPUTime: 3600 * cores * efficiency}
}

func (c *cluster) ingest(jobs ...contract.Job) {
	c.t.Helper()
	if got := testkit.Must(c.Ingest.Jobs(contract.Jobs{Jobs: jobs})); got.Accepted != len(jobs) {
		c.t.Fatalf("got %+v", got)
	}
}

func (c *cluster) passDays(days float64) { c.clock.Pass(time.Duration(days * 24 * float64(time.Hour))) }

func (c *cluster) expect(when, role string, state contract.WasteState) {
	c.t.Helper()
	u, got := c.user("ann"), contract.WithinBudget
	if len(u.Waste) > 0 {
		got = u.Waste[0].State
	}
	if u.Role != role || got != state {
		c.t.Fatalf("%s, ann is a %s with %+v; want a %s who is %s", when, u.Role, u.Waste, role, state)
	}
}

func (c *cluster) submit() contract.Admission {
	return testkit.Must(c.Gate.Admit(contract.Submission{Login: "ann", Partitions: []string{"batch"}}))
}

// restrict has ann waste before and after the grace period, with the jobs 1 and 2.
func (c *cluster) restrict() {
	c.t.Helper()
	c.ingest(c.job(1200, 0.01))
	c.passDays(4)
	c.ingest(c.job(600, 0.01))
	c.expect("after more waste", "restricted", contract.RestrictedForWaste)
}

func TestWasteIsWarnedOfThenThrottledAndGoodJobsEndThat(t *testing.T) {
	t.Parallel()
	h, settings := newHook(t)
	c := newCluster(t, settings...)
	c.ingest(c.job(1000, 0.01))
	c.expect("just within the budget", "member", contract.WithinBudget)
	c.ingest(c.job(20, 0.01))
	c.expect("just past it", "member", contract.WarnedOfWaste)
	warning := h.await(t, 1)[0]
	if w := warning.Waste; warning.Type != "user.warned" || w.User != "ann" || w.Deadline.Sub(c.Now()).Round(time.Hour) != 72*time.Hour || !strings.Contains(w.Message, "job 1 left 990 of 1000 core-hours idle") {
		t.Errorf("the notification is %+v with %+v", warning, w)
	}
	if got := c.submit(); !got.Allowed || got.Warning != warning.Waste.Message {
		t.Errorf("a submission gets %+v", got)
	}

	c.passDays(4)
	queued := c.job(5000, 0.01)
	queued.Submit = warning.Waste.Deadline.Add(-time.Minute)
	c.ingest(queued)
	c.expect("after a job that was submitted just before the deadline", "member", contract.WarnedOfWaste)
	c.testNode = c.restart(t)
	c.ingest(c.job(600, 0.01))
	c.expect("after waste that was submitted later", "restricted", contract.RestrictedForWaste)
	if got := c.submit(); !got.Allowed || !strings.Contains(got.Warning, "up to 16 cores at a time") {
		t.Errorf("a submission gets %+v", got)
	}

	for range 15 {
		c.ingest(c.job(16, 1))
	}
	c.expect("just below the least efficiency", "restricted", contract.RestrictedForWaste)
	c.ingest(c.job(16, 1))
	c.expect("just above it", "member", contract.WarnedOfWaste)

	for by, name := range map[string]string{"user": "ann", "account": "lab", "service": "batch"} {
		rows := testkit.Must(c.Journal.Report(t.Context(), contract.ReportQuery{By: by})).Rows
		if r := rows[0]; len(rows) != 1 || r.Name != name || r.Jobs != 20 || r.CoreHours != 6876 || int(r.IdleCoreHours) != 6553 || r.Warnings != 1 || r.Restrictions != 1 || int(1000**r.EfficiencyAfter) != 53 || *r.EfficiencyBefore > 0.011 {
			t.Errorf("the report by %s has %+v", by, rows)
		}
	}
}

func TestARestrictionEndsAWeekAfterTheWaste(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.restrict()
	c.passDays(7.1)
	testkit.Eventually(t, "the role is back", func() bool { return c.user("ann").Role == "member" })
}

func TestHonestUsersWhoLookLikeWastersKeepTheirRole(t *testing.T) {
	t.Parallel()
	for name, history := range map[string]func(c *cluster){
		"a large user who leaves much idle at a fair efficiency": func(c *cluster) {
			c.ingest(c.job(50_000, 0.31))
			c.passDays(4)
			c.ingest(c.job(50_000, 0.31))
		},
		"one who mends after a vast mistake": func(c *cluster) {
			c.ingest(c.job(400_000, 0.01))
			c.passDays(4)
			c.ingest(c.job(2000, 0.9), c.job(400, 0.01))
		},
		"one whose jobs fork, so that their memory is counted many times": func(c *cluster) {
			for range 5 {
				job := c.job(1, 1)
				job.Memory, job.MemoryLimit = 465<<20, 100<<20
				c.ingest(job)
			}
		},
	} {
		c := newCluster(t)
		if history(c); c.user("ann").Role != "member" || len(c.log(contract.LogQuery{Kind: "role"})) > 0 {
			t.Errorf("%s is %+v", name, c.user("ann"))
		}
	}
}

func TestManySmallTasksAreWasteLikeOneLargeJob(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.apply(strings.Replace(wastePolicy, ", budget: {idle_core_hours: 1000, per: 30d, grace: 3d}", ", waste: {small: 10, short: 2h, tolerated: 100}", 1))
	var tasks []contract.Job
	for range 203 {
		tasks = append(tasks, c.job(1, 0.01))
	}
	c.ingest(tasks[1:]...)
	c.expect("just within twice what is tolerated", "member", contract.WithinBudget)
	c.ingest(tasks[0])
	c.expect("past it, with no grace", "restricted", contract.RestrictedForWaste)
}

func TestAnAdministratorCanUndoARestriction(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.restrict()
	if got := testkit.Must(c.Feedback.Retract(t.Context(), contract.Retraction{Jobs: []string{"2"}, Reason: "the file system hung"})); got.Ratings != 1 {
		t.Errorf("the retraction gave %+v", got)
	}
	c.expect("without the later job", "member", contract.WarnedOfWaste)

	c = newCluster(t)
	c.restrict()
	relaxed := contract.PolicyChange{Text: strings.Replace(wastePolicy, "1000", "5000", 1), DryRun: true}
	if got := testkit.Must(c.Policy.Apply(relaxed)); len(got.Users) != 1 || got.Users[0].NewRole != "member" {
		t.Errorf("a dry run gives %+v", got)
	}
	c.expect("after a dry run", "restricted", contract.RestrictedForWaste)
	c.apply(relaxed.Text)
	c.expect("under a larger budget", "member", contract.WithinBudget)

	c = newCluster(t)
	c.restrict()
	testkit.Must(c.Users.Change(contract.UserChange{Name: "ann", Action: contract.Pin}))
	if u := c.user("ann"); u.Role != "member" || !u.Pinned || !strings.Contains(c.submit().Warning, "does not change your role") {
		t.Errorf("after a pin, ann is %+v, and is told %q", u, c.submit().Warning)
	}
}

func TestTheJobsOfAWorkshopDoNotCountHoweverLateTheyAreRead(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	testkit.Must(c.Users.Exempt(contract.Exemption{Names: []string{"ann"}, For: 2 * 24 * 3600, Reason: "a workshop"}))
	c.passDays(1)
	during := c.job(5000, 0.01)
	c.passDays(2)
	testkit.Must(c.Ingest.Jobs(contract.Jobs{Jobs: []contract.Job{during}}))
	c.expect("after the workshop", "member", contract.WithinBudget)
	c.ingest(c.job(5000, 0.01))
	c.expect("after later waste", "member", contract.WarnedOfWaste)
}

func TestASchedulerThatSendsNoJobsIsAnAlert(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	if c.passDays(1); c.alert("scheduler") != "" {
		t.Errorf("a site without a scheduler has the alert %q", c.alert("scheduler"))
	}
	testkit.Must(c.Tokens.Create(contract.Caller{Kind: contract.SchedulerCaller, Name: "slurm"}))
	if c.passDays(0.2); !strings.Contains(c.alert("scheduler"), "no jobs have been ingested") {
		t.Errorf("the alert is %q", c.alert("scheduler"))
	}
	if c.ingest(c.job(1, 1)); c.alert("scheduler") != "" {
		t.Errorf("after an ingest, the alert is %q", c.alert("scheduler"))
	}
}

func TestNobodyIsThrottledBeforeTheDeadlineThatTheyWereTold(t *testing.T) {
	t.Parallel()
	h, settings := newHook(t)
	c := newCluster(t, settings...)
	c.apply("enforce: false" + wastePolicy)
	c.ingest(c.job(1200, 0.01))
	c.passDays(4)
	c.ingest(c.job(600, 0.01))
	c.expect("in shadow mode", "member", contract.RestrictedForWaste)
	c.apply(wastePolicy)
	c.expect("when enforcing begins", "member", contract.WarnedOfWaste)
	for n := 1; ; n++ { // await fails if no such warning comes
		if w := h.await(t, n)[n-1].Waste; w != nil && !w.Shadow {
			if w.State != contract.WarnedOfWaste || w.Deadline.Sub(c.Now()).Round(time.Hour) != 72*time.Hour {
				t.Errorf("the warning is %+v", w)
			}
			break
		}
	}

	c = newCluster(t)
	c.apply(strings.Replace(wastePolicy, "1000", "5000", 1))
	c.ingest(c.job(10, 0.01), c.job(1200, 0.01))
	c.passDays(4)
	c.ingest(c.job(600, 0.01))
	c.apply(wastePolicy)
	testkit.Must(c.Feedback.Retract(t.Context(), contract.Retraction{Jobs: []string{"1"}, Reason: "a test"}))
	c.expect("after a retraction under a stricter policy", "member", contract.WarnedOfWaste)

	c = newCluster(t)
	c.restrict()
	c.apply(strings.Replace(wastePolicy, "grace: 3d", "grace: 14d", 1))
	c.expect("under a longer grace period", "member", contract.WarnedOfWaste)
}

func TestAnExemptionPausesTheThrottleAndNoOtherLimit(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	c.restrict()
	testkit.Must(c.Users.Add(contract.NewUser{Name: "student", Role: "restricted"}))
	testkit.Must(c.Users.Exempt(contract.Exemption{Names: []string{"ann", "student"}, For: 3600, Reason: "a workshop"}))
	if got := testkit.Must(c.Users.Logins(contract.LoginsQuery{})).Logins; len(got) != 1 || got[0].Login != "student" {
		t.Errorf("the logins with limits are %+v", got)
	}
}
