package main

import (
	"errors"
	"fmt"
	"strings"
	"unique"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// maxJobs bounds the jobs that a replay holds in memory, to put them in the order of their ends.
const maxJobs = 20_000_000

// replayPolicy returns the policy in a file, or the starter policy if path is empty. It fails if the policy lacks the role.
func replayPolicy(path, role string, weights trust.Bounds) (p *rbac.Policy, err error) {
	text := config.StarterPolicy(weights)
	if path != "" {
		if text, err = config.ReadFile(path); err != nil {
			return nil, exit{exitFailed, err}
		}
	}
	if p, err = config.ParsePolicy(path, text); err == nil {
		err = config.InFile(path, p.CheckWeights(weights))
	}
	if err != nil {
		return nil, exit{exitFailed, err}
	} else if p.Role(role) == nil {
		return nil, usage("the policy has no role %q: give --enroll one of %s", role, strings.Join(p.RoleNames(), ", "))
	}
	return p, nil
}

func allJobs(file *intake.File) (jobs []contract.Job, err error) {
	for _, job := range file.Jobs() {
		// These would otherwise keep their whole lines in memory.
		job.ID, job.User, job.Partition, job.Grant = strings.Clone(job.ID), unique.Make(job.User).Value(), unique.Make(job.Partition).Value(), ""
		job.Account = unique.Make(job.Account).Value()
		if jobs = append(jobs, job.Job); len(jobs) > maxJobs {
			return nil, fmt.Errorf("the file holds more than the limit of %d jobs: replay a shorter period", maxJobs)
		}
	}
	if err = file.Err(); err == nil && len(jobs) == 0 {
		err = errors.New("the file holds no job that ran and ended")
	}
	return jobs, err
}
