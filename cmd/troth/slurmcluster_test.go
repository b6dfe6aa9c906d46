package main

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// cluster is a Slurm of one node, with accounting and the shipped hook.
type cluster struct{ *sandbox }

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
	c := &cluster{newSandbox(t, logins...)}
	check(t, os.Mkdir(c.path("cgroup"), 0o755))
	hook, err := os.ReadFile("../../docs/recipes/slurm/job_submit.lua")
	check(t, err)
	for name, text := range map[string]string{
		"slurm.conf": slurmConf, "slurmdbd.conf": slurmdbdConf, "munge.key": rand.Text() + rand.Text(), "job_submit.lua": string(hook),
		"cgroup.conf": "CgroupPlugin=cgroup/v1\nCgroupAutomount=no\nCgroupMountpoint=DIR/cgroup\n",
	} {
		c.write(name, strings.ReplaceAll(text, "DIR", c.dir))
	}
	check(t, os.Chmod(c.path("slurmdbd.conf"), 0o600), os.Chmod(c.path("munge.key"), 0o600))
	t.Setenv("SLURM_CONF", c.path("slurm.conf"))

	c.start("munged", "--foreground", "--force", "--socket", c.path("munge.socket"), "--key-file", c.path("munge.key"), "--seed-file", c.path("munge.seed"), "--pid-file", c.path("munge.pid"))
	database := []string{"--no-defaults", "--user=root", "--datadir=" + c.path("db"), "--tmpdir=" + c.dir, "--innodb-log-file-size=8M"}
	c.must("mariadb-install-db", database...)
	c.start("mariadbd", append(database, "--socket="+c.path("db.socket"), "--bind-address=127.0.0.1", "--skip-grant-tables")...)
	c.await("alive", "mariadb-admin", "--no-defaults", "--socket="+c.path("db.socket"), "ping")
	if later != "" {
		c.switchTo(later)
	}
	c.start("slurmdbd", "-D")
	c.await("Adding Cluster", "sacctmgr", "-i", "add", "cluster", "site")
	c.must("sacctmgr", "-i", "add", "account", "lab")
	c.must("sacctmgr", "-i", "add", "user", strings.Join(logins, ","), "account=lab")
	c.start("slurmctld", "-D")
	c.start("slurmd", "-D")
	c.await("idle", "sinfo", "-h", "-o", "%T")
	return c
}

// switchTo puts a later Debian's programs in the place of the machine's, within the sandbox alone.
func (c *cluster) switchTo(root string) {
	c.write("cgroup.conf", "CgroupPlugin=disabled\n")
	c.must("cp", "-a", filepath.Join(root, "usr/sbin"), c.path("sbin"))
	for _, name := range []string{"slurmctld", "slurmd", "slurmstepd"} { // an install script would make these links
		check(c, os.Symlink(name+"-wlm", c.path("sbin/"+name)))
	}
	c.must("mount", "--bind", c.path("sbin"), filepath.Join(root, "usr/sbin"))
	c.must("mount", "--rbind", filepath.Join(root, "usr"), "/usr")
	c.expect("the version", c.must("sinfo", "--version"), ` (24\.11|2[5-9]\.)`)
}

func (c *cluster) sbatch(login string, args ...string) (string, error) {
	out, err := c.as(login, append([]string{"sbatch", "--parsable", "--output=/dev/null", "--time=5"}, args...)...)
	return strings.TrimSpace(out), err
}

// submit returns the id of a job that must be taken.
func (c *cluster) submit(login string, args ...string) string {
	c.Helper()
	id, err := c.sbatch(login, args...)
	check(c, err)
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
		c.await("\n"+id+"|COMPLETED\n"+id+".batch|COMPLETED", "sacct", "-a", "-P", "-S", "now-2days", "-o", "JobID,State")
	}
}
