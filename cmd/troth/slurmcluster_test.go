package main

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// isolated runs a test again as the first process of namespaces of its own, and reports whether this is that run. There it has only
// loopback, its own users and its own /run, and every process that it starts ends with it.
func isolated(t *testing.T, programs ...string) bool {
	const mark = "TROTH_TEST_BINARY"
	if os.Getenv(mark) != "" {
		return true
	}
	long(t)
	for _, name := range programs {
		need(t, "sh", "-c", "command -v "+name)
	}
	namespaces := []string{"--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"}
	need(t, append(append([]string{"unshare"}, namespaces...), "true")...)
	t.Parallel()
	cmd := exec.Command("unshare", append(namespaces, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=6m")...)
	cmd.Env = append(os.Environ(), mark+"="+binary)
	out, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Logf("%s", out)
	return false
}

// cluster is a Slurm of one node, with accounting and the shipped hook.
type cluster struct {
	*testing.T
	dir string
}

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
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=localhost
AccountingStoragePass=DIR/munge.socket
AccountingStorageEnforce=associations,limits,qos
JobSubmitPlugins=lua
NodeName=localhost CPUs=64 RealMemory=64000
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

// newCluster must run isolated. Each login gets an account on the machine and in Slurm.
func newCluster(t *testing.T, logins ...string) *cluster {
	c := &cluster{T: t, dir: "/run/site"}
	c.must("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", "/run")
	c.must("hostname", "localhost")
	c.must("ip", "link", "set", "lo", "up")
	c.must("ip", "address", "add", "127.0.0.2/8", "dev", "lo") // the resolver finds no name while there is only 127.0.0.1
	check(t, os.MkdirAll(c.path("cgroup"), 0o755))
	passwd := "root:x:0:0::/:/bin/sh\n"
	for i, login := range logins {
		passwd += fmt.Sprintf("%s:x:%d:100::/:/bin/sh\n", login, 5000+i)
	}
	hook, err := os.ReadFile("../../docs/recipes/slurm/job_submit.lua")
	check(t, err)
	for name, text := range map[string]string{
		"passwd": passwd, "slurm.conf": slurmConf, "slurmdbd.conf": slurmdbdConf, "munge.key": rand.Text() + rand.Text(), "job_submit.lua": string(hook),
		"cgroup.conf": "CgroupPlugin=cgroup/v1\nCgroupAutomount=no\nCgroupMountpoint=DIR/cgroup\n",
	} {
		c.write(name, strings.ReplaceAll(text, "DIR", c.dir))
	}
	check(t, os.Chmod(c.path("slurmdbd.conf"), 0o600), os.Chmod(c.path("munge.key"), 0o600))
	c.must("mount", "--bind", c.path("passwd"), "/etc/passwd")
	t.Setenv("SLURM_CONF", c.path("slurm.conf"))
	t.Cleanup(c.showLogs)

	c.start("munged", "--foreground", "--force", "--socket", c.path("munge.socket"), "--key-file", c.path("munge.key"), "--seed-file", c.path("munge.seed"), "--pid-file", c.path("munge.pid"))
	database := []string{"--no-defaults", "--user=root", "--datadir=" + c.path("db"), "--tmpdir=" + c.dir, "--innodb-log-file-size=8M"}
	c.must("mariadb-install-db", database...)
	c.start("mariadbd", append(database, "--socket="+c.path("db.socket"), "--bind-address=127.0.0.1", "--skip-grant-tables")...)
	c.await("alive", "mariadb-admin", "--no-defaults", "--socket="+c.path("db.socket"), "ping")
	c.start("slurmdbd", "-D")
	c.await("Adding Cluster", "sacctmgr", "-i", "add", "cluster", "site")
	c.must("sacctmgr", "-i", "add", "account", "lab")
	c.must("sacctmgr", "-i", "add", "user", strings.Join(logins, ","), "account=lab")
	c.start("slurmctld", "-D")
	c.start("slurmd", "-D")
	c.await("idle", "sinfo", "-h", "-o", "%T")
	return c
}

func (c *cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cluster) write(name, text string) { check(c, os.WriteFile(c.path(name), []byte(text), 0o644)) }

func (c *cluster) run(program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	out, err := cmd.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", cmd, err, out)
	}
	return string(out), err
}

func (c *cluster) must(program string, args ...string) string {
	c.Helper()
	out, err := c.run(program, args...)
	check(c, err)
	return out
}

func (c *cluster) start(program string, args ...string) {
	cmd := exec.Command(program, args...)
	log, err := os.Create(c.path(program + ".out"))
	cmd.Stdout, cmd.Stderr = log, log
	check(c, err, cmd.Start(), log.Close())
}

// await repeats a command until its output holds some text.
func (c *cluster) await(text, program string, args ...string) {
	c.Helper()
	check(c, poll(time.Minute, func() error {
		if out, _ := c.run(program, args...); !strings.Contains(out, text) {
			return fmt.Errorf("%s %s has no %q in: %s", program, args, text, out)
		}
		return nil
	}))
}

func (c *cluster) showLogs() {
	for _, name := range []string{"mariadbd", "slurmdbd", "slurmctld", "slurmd"} {
		if text, _ := os.ReadFile(c.path(name + ".out")); c.Failed() {
			c.Logf("%s:\n%s", name, text[max(0, len(text)-1500):])
		}
	}
}

// as runs a command as a user.
func (c *cluster) as(login string, command ...string) (string, error) {
	return c.run("setpriv", append([]string{"--reuid", login, "--regid", "100", "--clear-groups"}, command...)...)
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
	return id
}

func (c *cluster) refuses(reason, login string, args ...string) {
	c.Helper()
	if out, err := c.sbatch(login, append(args, "--wrap=true")...); err == nil || !regexp.MustCompile(reason).MatchString(out) {
		c.Errorf("%s got %q, want a refusal with %q", login, out, reason)
	}
}

func (c *cluster) awaitEnd(ids ...string) {
	c.Helper()
	for _, id := range ids {
		c.await("COMPLETED|\nCOMPLETED|", "sacct", "-n", "-p", "-o", "State", "-j", id)
	}
}
