package intake

import (
	"fmt"
	"strings"
)

// A caveat is something that an operator should know about the figures of some jobs.
type caveat int

const (
	missingSteps caveat = iota
	unmeasuredNodes
	noSteps
	silentSteps
	silentGPUs
	gpuPeaks
	caveats
)

var caveatTexts = [caveats]string{
	missingSteps:    "are not judged for waste, because their first steps are missing: ask sacct for jobs by their ids, since -S leaves out the steps before it",
	unmeasuredNodes: "are not judged for waste, because their only step ran on one node and kept it busy, so Slurm has not measured the other nodes",
	noSteps:         "are not judged for waste, because the file has no steps and no CPU time: run sacct without -X",
	silentSteps:     "are not judged for waste, because their steps have reported no use at all: check that JobAcctGatherType is set in slurm.conf",
	silentGPUs:      "are not judged for waste, because no job so far has shown any use of their type of GPU, and some types report none",
	gpuPeaks:        "report only the peak use of their GPUs, so a GPU that was busy once counts as busy throughout",
}

// maxNamed is how many jobs a note names.
const maxNamed = 10

// checked counts the jobs of a file, and the jobs to which each caveat applies.
type checked struct {
	jobs, timed int
	counts      [caveats]int
	ids         [caveats][]string
}

func (c *checked) count(j Job) {
	c.jobs++
	if j.TimeLimit > 0 {
		c.timed++
	}
}

func (c *checked) note(about caveat, id string) {
	if c.counts[about]++; c.counts[about] <= maxNamed {
		c.ids[about] = append(c.ids[about], strings.Clone(id))
	}
}

// notes says what could not be checked or measured.
func (c *checked) notes(format Format) (notes []string) {
	if cause := "they have no limit, or the column TimelimitRaw is missing"; 2*c.timed < c.jobs {
		if format == SWF {
			cause = "they have no requested time"
		}
		notes = append(notes, fmt.Sprintf("time could not be checked for %d of the %d jobs: %s", c.jobs-c.timed, c.jobs, cause))
	}
	for about, count := range c.counts {
		if more := ""; count > 0 {
			if count > maxNamed {
				more = ", …"
			}
			notes = append(notes, fmt.Sprintf("%d of the %d jobs (%s%s) %s", count, c.jobs, strings.Join(c.ids[about], ", "), more, caveatTexts[about]))
		}
	}
	return notes
}
