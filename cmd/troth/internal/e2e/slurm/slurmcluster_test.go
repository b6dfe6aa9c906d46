package slurm

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// cluster is a Slurm of one node, with accounting and the shipped hook.
type cluster struct{ *e2e.Sandbox }

const slurmConf = `ClusterName=site
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket=DIR/munge.socket
StateSaveLocation=DIR/state
SlurmdSpoolDir=DIR/spool
SlurmctldLogFile=DIR/slurmctld.log
SlurmdLogFile=DIR/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=4
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=100
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=localhost
AccountingStoragePass=DIR/munge.socket
AccountingStorageEnforce=associations,limits,qos
JobSubmitPlugins=lua
NodeName=localhost Sockets=1 CoresPerSocket=32 ThreadsPerCore=2 RealMemory=64000
PartitionName=batch Nodes=localhost Default=YES
PartitionName=debug Nodes=localhost
`

const slurmdbdConf = `AuthInfo=socket=DIR/munge.socket
DbdHost=localhost
SlurmUser=root
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=root
LogFile=DIR/slurmdbd.log
`

// newCluster must run isolated. It starts the machine's Slurm, or the one in the folder of a later Debian. Each login gets an account on the machine and in Slurm.
func newCluster(t *testing.T, later string, logins ...string) *cluster {
	c := &cluster{e2e.NewSandbox(t, logins...)}
	e2e.Check(t, os.Mkdir(c.Path("cgroup"), 0o755))
	hook, err := os.ReadFile(e2e.Path("docs/recipes/slurm/job_submit.lua"))
	e2e.Check(t, err)
	for name, text := range map[string]string{
		"slurm.conf": slurmConf, "slurmdbd.conf": slurmdbdConf, "munge.key": rand.Text() + rand.Text(), "job_submit.lua": string(hook),
		"cgroup.conf": "CgroupPlugin=cgroup/v1\nCgroupAutomount=no\nCgroupMountpoint=DIR/cgroup\n",
	} {
		c.Write(name, strings.ReplaceAll(text, "DIR", c.Dir))
	}
	e2e.Check(t, os.Chmod(c.Path("slurmdbd.conf"), 0o600), os.Chmod(c.Path("munge.key"), 0o600))
	t.Setenv("SLURM_CONF", c.Path("slurm.conf"))

	c.Start("munged", "--foreground", "--force", "--socket", c.Path("munge.socket"), "--key-file", c.Path("munge.key"), "--seed-file", c.Path("munge.seed"), "--pid-file", c.Path("munge.pid"))
	database := []string{"--no-defaults", "--user=root", "--datadir=" + c.Path("db"), "--tmpdir=" + c.Dir, "--innodb-log-file-size=8M"}
	c.Must("mariadb-install-db", database...)
	c.Start("mariadbd", append(database, "--socket="+c.Path("db.socket"), "--bind-address=127.0.0.1", "--skip-grant-tables")...)
	c.Await("alive", "mariadb-admin", "--no-defaults", "--socket="+c.Path("db.socket"), "ping")
	if later != "" {
		c.switchTo(later)
	}
	c.Start("slurmdbd", "-D")
	c.Await("Adding Cluster", "sacctmgr", "-i", "add", "cluster", "site")
	c.Must("sacctmgr", "-i", "add", "account", "lab")
	c.Must("sacctmgr", "-i", "add", "user", strings.Join(logins, ","), "account=lab")
	c.Start("slurmctld", "-D")
	c.Start("slurmd", "-D")
	c.Await("idle", "sinfo", "-h", "-o", "%T")
	return c
}

// switchTo puts a later Debian's programs in the place of the machine's, within the sandbox alone.
func (c *cluster) switchTo(root string) {
	c.Write("cgroup.conf", "CgroupPlugin=disabled\n")
	c.Must("cp", "-a", filepath.Join(root, "usr/sbin"), c.Path("sbin"))
	for _, name := range []string{"slurmctld", "slurmd", "slurmstepd"} { // an install script would make these links
		e2e.Check(c, os.Symlink(name+"-wlm", c.Path("sbin/"+name)))
	}
	c.Must("mount", "--bind", c.Path("sbin"), filepath.Join(root, "usr/sbin"))
	c.Must("mount", "--rbind", filepath.Join(root, "usr"), "/usr")
	c.Expect("the version", c.Must("sinfo", "--version"), ` (24\.11|2[5-9]\.)`)
}

func (c *cluster) sbatch(login string, args ...string) (string, error) {
	out, err := c.As(login, append([]string{"sbatch", "--parsable", "--output=/dev/null", "--time=5"}, args...)...)
	return strings.TrimSpace(out), err
}

// submit returns the id of a job that must be taken.
func (c *cluster) submit(login string, args ...string) string {
	c.Helper()
	id, err := c.sbatch(login, args...)
	e2e.Check(c, err)
	return id[strings.LastIndexByte(id, '\n')+1:] // warnings come before it
}

func (c *cluster) refuses(reason, login string, args ...string) {
	c.Helper()
	if out, err := c.sbatch(login, append(args, "--wrap=true")...); err == nil || !regexp.MustCompile(reason).MatchString(out) {
		c.Errorf("%s got %q, want a refusal with %q", login, out, reason)
	}
}

// awaitEnd asks by time, as an ingest does: by its id, sacct shows a short job some seconds before its record is whole.
func (c *cluster) awaitEnd(ids ...string) {
	c.Helper()
	for _, id := range ids {
		c.Await("\n"+id+"|COMPLETED\n"+id+".batch|COMPLETED", "sacct", "-a", "-P", "-S", "now-2days", "-o", "JobID,State")
	}
}
