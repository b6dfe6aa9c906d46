package intake

import (
	"cmp"
	"strings"
	"time"
)

// This file decides what a job has really used, and leaves unjudged what Slurm has not measured.

// sacctSteps sums up the steps of one job.
type sacctSteps struct {
	used    sacctAmounts
	count   int
	running bool
	// silent is set if a step has reported no use at all. Even a sleeping step uses something, so the step was
	// not measured.
	silent bool
	// numbered is set if the job has steps that srun started, and hasFirst if step 0 is among them.
	numbered, hasFirst bool
	// nodes and cpus are those of the widest step that could do work.
	nodes, cpus float64
}

func (s *sacctSteps) add(r row, step *sacctRow) {
	s.used, s.count, s.running = s.used.plus(step.used), s.count+1, s.running || step.skip == notEnded
	_, name, _ := strings.Cut(cmp.Or(r.get("jobid"), r.get("jobidraw")), ".")
	if name != "" && name[0] >= '0' && name[0] <= '9' {
		number, _, _ := strings.Cut(name, "+")
		s.numbered, s.hasFirst = true, s.hasFirst || number == "0"
	}
	s.silent = s.silent || name != "extern" && step.used == sacctAmounts{}
	if nodes := nodesIn(r); name != "extern" && nodes > s.nodes {
		s.nodes = nodes
		s.cpus, _ = cpusIn(r) // without the count, the job is judged
	}
}

// completing is how long after a job's end its steps may take to report. Slurm waits 30 seconds by default before it kills them.
const completing = 5 * time.Minute

// awaits reports whether Slurm has yet to record a job's usage. A cancelled job and its steps show as ended
// before their usage arrives.
func (m *measurer) awaits(s *sacctRow, steps sacctSteps) bool {
	return steps.running || steps.silent && m.hasCPUTime && !m.file.opts.Now.IsZero() && m.file.opts.Now.Sub(s.End) < completing
}

// maxHeldBack bounds the jobs that wait for a sign that the file has CPU times.
const maxHeldBack = 100_000

// measurer fills in the measured usage of each job in a file, and yields the job.
type measurer struct {
	file       *File
	yield      func(int, Job) bool
	hasCPUTime bool
	// measured is set once the file has shown a step or some CPU time. Until then, a job with neither is held
	// back, because the file may come from "sacct -X", which reports no usage at all. Afterwards, such a job
	// is an idle allocation.
	measured bool
	heldBack []heldJob
	// reporting holds the types of GPU of which some job has shown use. Some types always report none.
	reporting map[gpuKind]bool
}

// gpuKind includes the partition, because many sites name no types.
type gpuKind struct{ partition, name string }

type heldJob struct {
	line int
	job  Job
}

func (m *measurer) take(line int, s *sacctRow, steps sacctSteps) bool {
	if s.OutOfMemory { // memory is sampled, and the peak that ended the job is missed
		s.Memory = max(s.Memory, s.MemoryLimit)
	}
	m.measureCPUs(s, steps)
	m.measureGPUs(s, steps.used)
	if used := max(s.used.memory, steps.used.memory); s.MemoryLimit > 0 && (used > 0 || s.OutOfMemory) {
		s.MemoryHeld, s.MemoryUsed = s.MemoryLimit, min(max(used, s.Memory), s.MemoryLimit)
	}
	if !m.measured && (steps.count > 0 || s.CPUTime > 0) {
		if m.measured = true; !m.release() {
			return false
		}
	}
	if s.Idle && !m.measured {
		if len(m.heldBack) < maxHeldBack {
			m.heldBack = append(m.heldBack, heldJob{line, s.Job})
			return true
		}
		s.Idle, s.CPUs = false, 0
	}
	return m.file.offer(m.yield, line, s.Job)
}

// release hands on the jobs that were held back.
func (m *measurer) release() bool {
	held := m.heldBack
	m.heldBack = nil
	for _, h := range held {
		if !m.measured {
			h.job.Idle, h.job.CPUs = false, 0
			m.file.checked.note(noSteps, h.job.ID)
		}
		if !m.file.offer(m.yield, h.line, h.job) {
			return false
		}
	}
	return true
}

func (m *measurer) measureCPUs(s *sacctRow, steps sacctSteps) {
	cpuTime := max(s.used.cpu, steps.used.cpu)
	switch {
	case steps.numbered && !steps.hasFirst:
		s.Unmeasured = true
		m.file.checked.note(missingSteps, s.ID)
	case steps.nodes > 0 && steps.nodes < s.held.nodes && !steps.numbered && steps.cpus > 0 && cpuTime >= steps.cpus*s.Time/2:
		s.Unmeasured = true
		m.file.checked.note(unmeasuredNodes, s.ID)
	case cpuTime > 0:
		s.CPUTime, s.CPUs = cpuTime, s.held.cpu
	case s.used.noCPUTime || steps.used.noCPUTime: // the cores may be what it has used best
		s.Unmeasured = true
	case m.hasCPUTime && steps.silent:
		s.Unmeasured = true
		m.file.checked.note(silentSteps, s.ID)
	case m.hasCPUTime && s.held.cpu > 0:
		s.Idle, s.CPUs = true, s.held.cpu
	}
}

func (m *measurer) measureGPUs(s *sacctRow, steps sacctAmounts) {
	used, kind := max(s.used.gpus, steps.gpus), gpuKind{s.Partition, s.held.gpuType}
	if s.held.gpus == 0 {
		return
	} else if used > 0 && !m.reporting[kind] {
		if m.reporting == nil {
			m.reporting = map[gpuKind]bool{}
		}
		m.reporting[gpuKind{strings.Clone(kind.partition), strings.Clone(kind.name)}] = true
	}
	// An allocation in which nothing ran has no figure for its GPUs either.
	if m.reporting[kind] && (s.used.gpusSeen || steps.gpusSeen || s.Idle) {
		s.GPUsHeld, s.GPUsUsed = s.held.gpus, used
		m.file.checked.note(gpuPeaks, s.ID)
	} else {
		s.Unmeasured = true
		m.file.checked.note(silentGPUs, s.ID)
	}
}
