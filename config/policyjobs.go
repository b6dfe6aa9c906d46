package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

// This file reads the keys of a policy that are about a scheduler's jobs.

func readEfficiency(n *node, least *trust.Amounts) error {
	share := func(into *float64) reader {
		return asScalar(into, "a share from 0 to 1, such as 0.3 or 30%", func(text string) (float64, bool) {
			digits, percent := strings.CutSuffix(text, "%")
			v, err := parseNumber(strings.TrimSpace(digits))
			if percent {
				v /= 100
			}
			return v, err == nil && (v == 0 || v >= 0.001 && v <= 1)
		})
	}
	return n.read("min_efficiency", fields{"cpu": share(&least[trust.CPU]), "memory": share(&least[trust.RAM]), "gpu": share(&least[trust.GPU])})
}

func readWasteSizes(n *node, w *trust.WasteRule) error {
	return n.read("waste", fields{
		"small": asNumber(&w.Small),
		"short": asScalar(&w.Short, "a duration such as 15m", func(text string) (time.Duration, bool) {
			d, err := ParseDuration(text)
			return d, err == nil
		}),
		"tolerated": asScalar(&w.Tolerated, "a number of core-hours from 0.001 to 1e9", func(text string) (float64, bool) {
			v, err := parseNumber(text)
			return v, err == nil && v >= 0.001 && v <= 1e9
		}),
	})
}

var qosName = regexp.MustCompile(`^\w[\w.-]{0,63}$`)

func readSlurmLimits(n *node, limits *[]rbac.SlurmLimit) error {
	limit := func(allowed string, parse func(string) (string, bool), names ...string) reader {
		return func(n *node) error {
			var value string
			err := asScalar(&value, allowed, parse)(n)
			for _, name := range names {
				*limits = append(*limits, rbac.SlurmLimit{Field: name, Value: value})
			}
			return err
		}
	}
	count := func(name string) reader {
		return limit("a whole number of 0 or more", func(text string) (string, bool) {
			v, err := strconv.ParseUint(text, 10, 31)
			return strconv.FormatUint(v, 10), err == nil
		}, name)
	}
	return n.read("slurm", fields{
		"max_jobs": count("MaxJobs"), "max_submit_jobs": count("MaxSubmitJobs"), "max_cpus": count("GrpCPUs"),
		"max_wall": limit("whole minutes, as a duration such as 4h", slurmWall, "MaxWall"),
		"qos":      limit("the name of a QOS", func(text string) (string, bool) { return strings.ToLower(text), qosName.MatchString(text) }, "QOS", "DefaultQOS"),
	})
}

// slurmWall writes a duration as [D-]HH:MM:SS.
func slurmWall(text string) (string, bool) {
	d, err := ParseDuration(text)
	wall := fmt.Sprintf("%02d:%02d:00", d%day/time.Hour, d%time.Hour/time.Minute)
	if d >= day {
		wall = fmt.Sprintf("%d-%s", d/day, wall)
	}
	return wall, err == nil && d > 0 && d%time.Minute == 0
}
