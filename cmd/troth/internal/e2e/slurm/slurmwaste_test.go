package slurm

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// spin uses two seconds of CPU time, however busy the machine is.
const spin = "sh -c 'ulimit -t 2; while :; do :; done'; true"

func (s *slurmSite) report() map[string]contract.ReportRow {
	rows := map[string]contract.ReportRow{}
	for _, row := range e2e.FromJSON[contract.Report](s, s.troth("report", "--json")).Rows {
		rows[row.Name] = row
	}
	return rows
}

func (s *slurmSite) testAccounting() {
	s.Write("steps.sh", "#!/bin/sh\nsrun "+spin+"\nsrun sleep 3\n")
	steps, thread := s.submit("steps", "-c1", s.Path("steps.sh")), s.submit("bob", "-c1", "--wrap="+spin)
	requeued := s.submit("requeued", "-c2", "--requeue", "--wrap=sleep 60")
	e2e.Check(s, os.Mkdir(s.Path("marks"), 0o777), os.Chmod(s.Path("marks"), 0o777))
	cancelled := s.submit("cancelled", "-c1", "--wrap=trap '' TERM; "+spin+"; touch "+s.Path("marks/spun")+"; sleep 60")
	_, err := s.As("salloc", "salloc", "-c2", "sleep", "2")
	e2e.Check(s, err)
	s.Await("spun", "ls", s.Path("marks"))
	_, err = s.As("requeued", "scontrol", "requeuehold", requeued)
	e2e.Check(s, err)
	s.Must("scancel", cancelled)

	// The ingests go on while the cancelled job is completing. They leave out the first job, which is later read from after its first step.
	counted := func(ingest func(), names ...string) {
		e2e.Check(s, e2e.Poll(time.Minute, func() error {
			ingest()
			for _, name := range names {
				if s.report()[name].Jobs == 0 {
					return fmt.Errorf("no job of %s has been counted", name)
				}
			}
			return nil
		}))
	}
	counted(func() { s.ingest("sort -u", "sort -un | tail -n +2") }, "bob", "cancelled", "requeued", "salloc")
	s.Must("scancel", requeued)
	s.awaitEnd(steps)
	field := func(job, name string) string {
		return strings.TrimSpace(s.Must("env", "SLURM_TIME_FORMAT=%FT%T", "sacct", "-a", "-nPX", "-j", job, "-o", name))
	}
	end, err := time.Parse("2006-01-02T15:04:05", field(steps, "End"))
	e2e.Check(s, err)
	counted(func() { s.ingest("now-2days", end.Add(-time.Second).Format("2006-01-02T15:04:05")) }, "steps")

	rows := s.report()
	for name, busy := range map[string]bool{"steps": true, "cancelled": true, "bob": true, "requeued": false, "salloc": false} {
		if row := rows[name]; row.Jobs != 1 || row.CoreHours == 0 || (3600*(row.CoreHours-row.IdleCoreHours) > 1.5) != busy {
			s.Errorf("the job of %s counts as %+v", name, row)
		}
	}
	if held := strconv.FormatFloat(3600*rows["bob"].CoreHours, 'f', 0, 64); field(thread, "AllocCPUS") != "2" || held != field(thread, "ElapsedRaw") {
		s.Errorf("a job of one thread has held %s core-seconds in %s seconds", held, field(thread, "ElapsedRaw"))
	}
}

func (s *slurmSite) testWaste() {
	expect := func(role string, state contract.WasteState) contract.Waste {
		s.Helper()
		s.ingest()
		u := e2e.FromJSON[contract.User](s, s.troth("user", "show", "ann", "--json"))
		if u.Role != role || len(u.Waste) != 1 || u.Waste[0].State != state {
			s.Fatalf("ann is a %s with %+v, and should be a %s who is %s", u.Role, u.Waste, role, state)
		}
		return u.Waste[0]
	}
	idle := []string{"-c16", "--wrap=sleep 2"}
	early, large := s.submit("ann", append(idle, "--hold")...), s.submit("ann", "--hold", "-c8", "--wrap=true")
	s.awaitEnd(s.submit("ann", idle...))
	deadline := *expect("member", contract.WarnedOfWaste).Deadline
	warning, err := s.sbatch("ann", "--test-only", "--wrap=true")
	s.Expect(fmt.Sprint("a submission with the error ", err), warning, `troth: Within 30d, your jobs on batch have left .* You will be demoted by one role if jobs that you submit after`)

	e2e.Check(s, e2e.Poll(time.Minute, func() error {
		if time.Since(deadline) < 2*time.Second { // Slurm's times are whole seconds
			return errors.New("the grace period has not ended")
		}
		return nil
	}))
	s.Must("scontrol", "release", early)
	s.awaitEnd(early)
	expect("member", contract.WarnedOfWaste)
	s.awaitEnd(s.submit("ann", idle...))
	expect("restricted", contract.RestrictedForWaste)

	const refusal = "the role restricted .* no permission to submit on debug"
	s.refuses(refusal, "ann", "-p", "batch,debug")
	out, _ := s.As("ann", "scontrol", "update", "job", large, "partition=debug")
	s.Expect("a move to where ann may not submit", out, "Access/permission denied")
	s.Expect("the log", s.troth("log", "--user", "ann", "--kind", "refusal"), "(?s)"+refusal+".*"+refusal)
	_, err = s.As("bob", "scontrol", "update", "job", s.submit("bob", "--hold", "--wrap=true"), "partition=debug")
	e2e.Check(s, err)

	if dry := s.sync("--dry-run"); len(dry.Changes) != 1 || len(s.sync().Changes) != 1 || len(s.sync().Changes) != 0 {
		s.Errorf("the dry run gave %+v", dry)
	}
	s.Must("scontrol", "release", large)
	s.Await("PENDING AssocGrpCpuLimit", "squeue", "-h", "-j", large, "-o", "%T %r")

	e2e.Check(s, e2e.Poll(time.Minute, func() error {
		s.awaitEnd(s.submit("ann", "-c1", "--wrap="+spin))
		if s.ingest(); e2e.FromJSON[contract.User](s, s.troth("user", "show", "ann", "--json")).Role != "member" {
			return errors.New("busy jobs have not brought the role back")
		}
		return nil
	}))
	s.sync()
	s.awaitEnd(large)
}
