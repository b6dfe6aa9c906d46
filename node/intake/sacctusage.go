package intake

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
)

// sacctAmounts is what a job holds, or what a job or a step has used.
type sacctAmounts struct {
	// cpu is a count for what is held, and seconds for what is used. Memory is in bytes.
	cpu, memory, gpus float64
	// gpusSeen says that the use of GPUs was measured, since none is a use too.
	gpusSeen bool
}

// plus takes steps to have run side by side, which errs on the user's side.
func (a sacctAmounts) plus(b sacctAmounts) sacctAmounts {
	return sacctAmounts{cpu: a.cpu + b.cpu, memory: a.memory + b.memory, gpus: a.gpus + b.gpus, gpusSeen: a.gpusSeen || b.gpusSeen}
}

// measure gives a job what it and its steps have used, as far as that was measured.
func (s *sacctRow) measure(steps sacctAmounts) {
	if s.CPUTime = max(s.used.cpu, steps.cpu); s.CPUTime > 0 {
		s.CPUs = s.held.cpu
	}
	if used := max(s.used.memory, steps.memory); used > 0 && s.MemoryLimit > 0 && !s.outOfMemory {
		s.MemoryHeld, s.MemoryUsed = s.MemoryLimit, min(used, s.MemoryLimit)
	}
	if s.held.gpus > 0 && (s.used.gpusSeen || steps.gpusSeen) {
		s.GPUsHeld, s.GPUsUsed = s.held.gpus, max(s.used.gpus, steps.gpus)
	}
}

func cpusIn(r row) (float64, error) {
	cpus, err := slurmSize(cmp.Or(r.get("alloccpus"), r.get("ncpus"), tres(r.get("alloctres"), "cpu"), r.get("reqcpus"), tres(r.get("reqtres"), "cpu")), 1)
	if err != nil {
		return 0, fmt.Errorf("the count of CPUs %w", err)
	}
	return cpus, nil
}

// migSlice matches the type of a part of a GPU, whose use the driver does not report.
var migSlice = regexp.MustCompile(`\dg\.\d+gb`)

func heldIn(r row) (held sacctAmounts, err error) {
	if allocated := r.get("alloctres"); strings.Contains(allocated, "gres/gpu") && !migSlice.MatchString(allocated) {
		if held.gpus, err = gpusIn(allocated); err != nil {
			return held, fmt.Errorf("the count of GPUs %w", err)
		}
	}
	held.cpu, err = cpusIn(r)
	return held, err
}

// gpusIn adds up those of each type, where the total is not given.
func gpusIn(list string) (gpus float64, err error) {
	if total := tres(list, "gres/gpu"); total != "" {
		return slurmSize(total, 1)
	}
	for pair := range strings.SplitSeq(list, ",") {
		if name, value, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "gres/gpu:") {
			n, bad := slurmSize(value, 1)
			gpus, err = gpus+n, cmp.Or(err, bad)
		}
	}
	return gpus, err
}

// usedIn reads a row's use, given the memory of its largest task. TotalCPU misses processes that
// were killed, and the sampled TRESUsageInTot the last seconds, so the greater of the two is taken.
func usedIn(r row, maxRSS float64) (used sacctAmounts, err error) {
	total := r.get("tresusageintot")
	var reported, user, system, sampled float64
	for _, field := range [...]struct {
		into       *float64
		name, text string
	}{{&reported, "TotalCPU", r.get("totalcpu")}, {&user, "UserCPU", r.get("usercpu")}, {&system, "SystemCPU", r.get("systemcpu")}, {&sampled, "TRESUsageInTot's cpu", tres(total, "cpu")}} {
		if field.text != "" && field.text != "INVALID" {
			if *field.into, err = slurmDuration(field.name, field.text); err != nil {
				return used, err
			}
		}
	}
	if used.cpu = max(reported, sampled); user > 0 { // the system's share alone says nothing
		used.cpu = max(used.cpu, user+system)
	}
	if used.memory, err = slurmSize(tres(total, "mem"), 1); err != nil {
		return used, fmt.Errorf("TRESUsageInTot's mem %w", err)
	}
	if used.memory == 0 && maxRSS > 0 {
		used.memory = maxRSS * tasksIn(r)
	}
	// Slurm sums the peak percentage of each GPU, so two that are busy give 200.
	if util := tres(total, "gres/gpuutil"); util != "" {
		percent, err := slurmSize(util, 1)
		if err != nil {
			return used, fmt.Errorf("TRESUsageInTot's gres/gpuutil %w", err)
		}
		used.gpus, used.gpusSeen = percent/100, true
	}
	return used, nil
}

// tasksIn returns the most tasks that a row can stand for. If nothing bounds them, that is more than any memory needs.
func tasksIn(r row) float64 {
	const unbounded = 1e6
	if id := cmp.Or(r.get("jobid"), r.get("jobidraw")); strings.HasSuffix(id, ".batch") || strings.HasSuffix(id, ".interactive") {
		return 1
	}
	tasks, _ := slurmSize(r.get("ntasks"), 1)
	cpus, _ := cpusIn(r)
	return cmp.Or(tasks, cpus, unbounded)
}
