package intake

import "fmt"

// checked counts the jobs of a file, and those of them that can be held to each limit.
type checked struct {
	jobs, timed, sized int
	// byRequest counts the sized ones whose limit is what they asked for, as the file does not say what they were given.
	byRequest int
}

func (c *checked) count(j Job) {
	c.jobs++
	if j.TimeLimit > 0 {
		c.timed++
	}
	if j.Memory > 0 && j.MemoryLimit > 0 {
		c.sized++
		if j.byRequest {
			c.byRequest++
		}
	}
}

// notes says what could not be checked: for any job, or for most of them.
func (c checked) notes(format Format) (notes []string) {
	lacking := func(have int, what, cause string) {
		if 2*have < c.jobs {
			notes = append(notes, fmt.Sprintf("%s could not be checked for %d of the %d jobs: %s", what, c.jobs-have, c.jobs, cause))
		}
	}
	if format == SWF {
		lacking(c.timed, "time", "they have no requested time")
		lacking(c.sized, "memory", "they lack the used or the requested memory")
		return notes
	}
	lacking(c.timed, "time", "they have no limit, or the column TimelimitRaw is missing")
	lacking(c.sized, "memory", "it takes AllocTRES, and MaxRSS from the steps, which sacct -X leaves out")
	if c.byRequest > 0 {
		notes = append(notes, "memory is held against the request, though a job may have been given more, as with --exclusive: add the column AllocTRES")
	}
	return notes
}
