// Package slurm makes users' roles take effect in Slurm, for "troth slurm sync".
//
// Slurm keeps limits on associations, each of which ties a user to an account and perhaps a partition. [Sync] reads
// them with sacctmgr, compares them with the limits that [Options] asks for, and sets the fields that differ.
// Its [Result] lists each [Change]. A state file records which values a sync has set and what they replaced,
// so that a later sync can undo them and can tell them from an administrator's own settings.
package slurm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"time"
)

// fields lists the fields of an association that a sync may set, in the order in which it sets them.
var fields = []string{"MaxJobs", "MaxSubmitJobs", "MaxWall", cpusField, "QOS", "DefaultQOS"}

// cpusField stands for the cpu in GrpTRES, which limits the cores of all of an association's running jobs together.
const cpusField = "GrpCPUs"

// Association identifies one of a user's associations in Slurm's database. Partition may be empty.
type Association struct {
	Cluster   string `json:"cluster"`
	Account   string `json:"account"`
	User      string `json:"user"`
	Partition string `json:"partition,omitempty"`
}

// values holds an association's own value of each field. One that it inherits is absent.
type values map[string]string

const commandTimeout = time.Minute

// run runs a program without a shell, and returns its standard output.
func run(ctx context.Context, program string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	var out, complaint bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout, cmd.Stderr = &out, &complaint
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w: %.500s", program, err, strings.Join(strings.Fields(complaint.String()+" "+out.String()), " "))
	}
	return out.String(), nil
}

var clusterName = regexp.MustCompile(`(?m)^ClusterName\s*=\s*(\S+)`)

// LocalCluster returns the name of the cluster that this machine belongs to.
func LocalCluster(ctx context.Context) (string, error) {
	out, err := run(ctx, "scontrol", "show", "config")
	if m := clusterName.FindStringSubmatch(out); m != nil {
		return m[1], nil
	}
	return "", fmt.Errorf("the cluster's name was not found, so give --cluster: %w", cmp.Or(err, errors.New("scontrol has not printed it")))
}

// associations returns the associations of a cluster, including those of the accounts themselves, whose User is empty.
// Each comes with the values that are set on it and, if effective is true, also with the values that it inherits.
func associations(ctx context.Context, cluster string, effective bool) (map[Association]values, error) {
	args := []string{"--noheader", "--parsable2", "show", "association", "where", "cluster=" + cluster,
		"format=Cluster,Account,User,Partition," + strings.Replace(strings.Join(fields, ","), cpusField, "GrpTRES", 1)}
	if !effective {
		args = append(args, "WOPLimits", "WithRawQOSLevel")
	}
	out, err := run(ctx, "sacctmgr", args...)
	if err != nil {
		return nil, err
	} else if out == "" {
		return nil, fmt.Errorf("there is no cluster %q in Slurm's database", cluster)
	}
	found := map[Association]values{}
	for line := range strings.Lines(out) {
		cells := strings.Split(strings.TrimRight(line, "\r\n"), "|")
		if len(cells) != 4+len(fields) {
			return nil, fmt.Errorf("sacctmgr printed a line that is not an association: %.200q", line)
		}
		own := values{}
		for i, field := range fields {
			if field == cpusField {
				_, cpus, _ := strings.Cut(","+cells[4+i], ",cpu=")
				cells[4+i], _, _ = strings.Cut(cpus, ",")
			}
			if cells[4+i] != "" {
				own[field] = cells[4+i]
			}
		}
		found[Association{Cluster: cells[0], Account: cells[1], User: cells[2], Partition: cells[3]}] = own
	}
	return found, nil
}

// modify sets some fields of one association. An empty value clears its field.
func modify(ctx context.Context, a Association, changes []Change) error {
	// sacctmgr would read these as a list, or as the end of the name.
	if names := a.Cluster + a.Account + a.User + a.Partition; strings.ContainsAny(names, `,"'`) {
		return fmt.Errorf("a name in %+v holds a comma or a quote, which sacctmgr would misread", a)
	}
	// Without a partition it would change those of every partition too.
	args := []string{"--immediate", "modify", "user", "where", "name=" + a.User, "cluster=" + a.Cluster, "account=" + a.Account, `partition="` + a.Partition + `"`, "set"}
	for _, c := range changes {
		if c.To == "" && c.Field != "QOS" { // a list is cleared by nothing, and a number by -1
			c.To = "-1"
		}
		args = append(args, strings.Replace(c.Field, cpusField, "GrpTRES=cpu", 1)+"="+c.To)
	}
	_, err := run(ctx, "sacctmgr", args...)
	return err
}
