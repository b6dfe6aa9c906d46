package intake

import (
	"cmp"
	"fmt"
	"strings"
)

// sacctAmounts is what a job holds, or what a job or a step has used.
type sacctAmounts struct {
	// cpu is a count for what is held, and seconds for what is used. Memory is in bytes.
	cpu, memory, gpus float64
	// gpusSeen is set if the use of GPUs was measured. It tells a measured zero from a missing figure.
	gpusSeen bool
	// noCPUTime says that Slurm has given a mark for "no value" in place of the CPU time.
	noCPUTime bool
	// nodes and gpuType are set for what is held.
	nodes   float64
	gpuType string
}

// plus adds the usage of two steps. It assumes that they ran at the same time, which errs in the user's
// favour.
func (a sacctAmounts) plus(b sacctAmounts) sacctAmounts {
	return sacctAmounts{cpu: a.cpu + b.cpu, memory: a.memory + b.memory, gpus: a.gpus + b.gpus, gpusSeen: a.gpusSeen || b.gpusSeen, noCPUTime: a.noCPUTime || b.noCPUTime}
}

func cpusIn(r row) (float64, error) {
	cpus, err := slurmSize(cmp.Or(r.get("alloccpus"), r.get("ncpus"), tres(r.get("alloctres"), "cpu"), r.get("reqcpus"), tres(r.get("reqtres"), "cpu")), 1)
	if err != nil {
		return 0, fmt.Errorf("the count of CPUs %w", err)
	}
	return cpus, nil
}

func heldIn(r row) (held sacctAmounts, err error) {
	allocated := r.get("alloctres")
	if strings.Contains(allocated, "gres/gpu") {
		if held.gpus, err = gpusIn(allocated); err != nil {
			return held, fmt.Errorf("the count of GPUs %w", err)
		}
		_, typed, _ := strings.Cut(allocated, "gres/gpu:")
		held.gpuType, _, _ = strings.Cut(typed, "=")
	}
	held.nodes = nodesIn(r)
	held.cpu, err = cpusIn(r)
	// On a node with hyperthreads, Slurm gives both threads of each core to a job that has asked for one.
	if asked, _ := slurmSize(cmp.Or(r.get("reqcpus"), tres(r.get("reqtres"), "cpu")), 1); asked < held.cpu && held.cpu <= 2*asked {
		held.cpu = asked
	}
	return held, err
}

// nodesIn returns how many nodes a job or a step has had, or 0 if that is not known.
func nodesIn(r row) float64 {
	nodes, _ := slurmSize(cmp.Or(tres(r.get("alloctres"), "node"), r.get("nnodes"), r.get("allocnodes")), 1)
	return nodes
}

// gpusIn returns the number of GPUs in a TRES list. If the list has no total, it adds up the GPUs of each
// type.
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
		if isNoDuration(field.text) {
			used.noCPUTime = used.noCPUTime || field.text != ""
		} else if *field.into, err = slurmDuration(field.name, field.text); err != nil {
			return used, err
		}
	}
	if used.cpu = max(reported, sampled); user > 0 { // the system's share alone says nothing
		used.cpu = max(used.cpu, user+system)
	}
	if used.memory, err = slurmUsage(tres(total, "mem")); err != nil {
		return used, fmt.Errorf("TRESUsageInTot's mem %w", err)
	}
	if used.memory == 0 && maxRSS > 0 {
		used.memory = maxRSS * tasksIn(r)
	}
	// Slurm sums the peak percentage of each GPU, so two that are busy give 200.
	if util := tres(total, "gres/gpuutil"); util != "" {
		percent, err := slurmUsage(util)
		if err != nil {
			return used, fmt.Errorf("TRESUsageInTot's gres/gpuutil %w", err)
		}
		used.gpus, used.gpusSeen = percent/100, true
	}
	return used, nil
}

// tasksIn returns the most tasks that a row can stand for, or 1 if the row does not say.
func tasksIn(r row) float64 {
	if id := cmp.Or(r.get("jobid"), r.get("jobidraw")); strings.HasSuffix(id, ".batch") || strings.HasSuffix(id, ".interactive") {
		return 1
	}
	tasks, _ := slurmSize(r.get("ntasks"), 1)
	cpus, _ := cpusIn(r)
	return cmp.Or(tasks, cpus, 1)
}
