package packagetest

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

const (
	repository = "../../../.."
	// The first package is built from a bare commit, and the second is a release that upgrades it.
	firstVersion, secondVersion = "1a2b3c4", "v99.0.0"
	// These variables pass folders to the copy of the test that runs in private namespaces.
	distVariable, baseVariable = "PACKAGETEST_DIST", "PACKAGETEST_BASE"
)

// manager holds the command lines of a package manager. Each is given --root.
type manager struct {
	format, install, remove, purge string
	zshCompletion                  string
}

var managers = []manager{
	{"deb", "dpkg --log=/dev/null --install", "dpkg --log=/dev/null --remove troth", "dpkg --log=/dev/null --purge troth", "/usr/share/zsh/vendor-completions/_troth"},
	// The scratch root has no rpm database that knows of useradd.
	{"rpm", "rpm --dbpath=/var/lib/rpm --nodeps --upgrade", "rpm --dbpath=/var/lib/rpm --erase troth", "", "/usr/share/zsh/site-functions/_troth"},
}

func fileName(version, format string) string {
	return "troth_" + version + "_linux_" + runtime.GOARCH + "." + format
}

func TestAPackageRunsANodeAndKeepsItsData(t *testing.T) {
	if os.Getenv(distVariable) == "" {
		buildAndIsolate(t)
		return
	}
	run(t, "mount", "-t", "tmpfs", "tmpfs", "/run")
	run(t, "mount", "-t", "tmpfs", "tmpfs", "/etc/dpkg") // the machine's hooks and path filters must not apply
	run(t, "mount", "-o", "remount,bind,ro", "/")
	run(t, "ip", "link", "set", "lo", "up")
	t.Setenv("TMPDIR", "/run")
	for _, m := range managers {
		t.Run(m.format, func(t *testing.T) { testLifecycle(t, m) })
	}
}

// buildAndIsolate builds two versions of the packages, and runs the test again in private namespaces.
func buildAndIsolate(t *testing.T) {
	unshare := []string{"unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"}
	e2e.Need(t, append(unshare, "true")...)
	for _, program := range []string{"dpkg", "rpm", "ip", "chroot"} {
		e2e.Need(t, "sh", "-c", "command -v "+program)
	}
	e2e.Need(t, "grep", "-w", "overlay", "/proc/filesystems")
	base := filepath.Join(run(t, "go", "env", "GOCACHE"), "troth-tools", "trixie")
	e2e.Need(t, "test", "-e", base+"/usr/sbin/useradd")

	e2e.DependOnSource()
	dist := t.TempDir()
	for _, version := range []string{firstVersion, secondVersion} {
		release := exec.Command(repository+"/.ci/release", version, dist)
		// Without -trimpath, the build reuses what the other tests have compiled.
		release.Env = append(os.Environ(), "TARGETS=linux/"+runtime.GOARCH, "GOFLAGS=-trimpath=false -buildvcs=false")
		output(t, release)
		verify := exec.Command("sha256sum", "--check", "SHA256SUMS")
		verify.Dir = dist
		contains(t, output(t, verify), fileName(version, "tar.gz: OK"), fileName(version, "deb: OK"), fileName(version, "rpm: OK"))
	}

	again := exec.Command(unshare[0], slices.Concat(unshare[1:], []string{os.Args[0], "-test.run=^" + t.Name() + "$", "-test.v", "-test.timeout=4m"})...)
	again.Env = append(os.Environ(), distVariable+"="+dist, baseVariable+"="+base)
	out := output(t, again)
	contains(t, out, "--- PASS: "+t.Name()+"/deb", "--- PASS: "+t.Name()+"/rpm")
	t.Log(out)
}

// testLifecycle follows docs/install.md from the first installation to the removal, and then installs again.
func testLifecycle(t *testing.T, m manager) {
	r := newScratchRoot(t, os.Getenv(baseVariable))
	manage := func(line string, files ...string) string {
		t.Helper()
		words := strings.Fields(line)
		cmd := exec.Command(words[0], slices.Concat([]string{"--root=" + r.dir}, words[1:], files)...)
		cmd.Env = []string{searchPath, "TMPDIR=/run"}
		return output(t, cmd)
	}
	install := func(version string) string {
		t.Helper()
		out := manage(m.install, filepath.Join(os.Getenv(distVariable), fileName(version, m.format)))
		r.expectSystemctl("daemon-reload", "try-restart troth.service")
		contains(t, r.as("root", "troth version"), "troth "+version+" ")
		return out
	}
	const dir = " --dir /var/lib/troth"
	status := func() (s struct {
		Key, Version string
		Users        int
	}) {
		t.Helper()
		e2e.Check(t, json.Unmarshal([]byte(r.as("root", "troth status --json"+dir)), &s))
		return s
	}

	const initialise = "troth init" + dir + " --domain "
	contains(t, install(firstVersion), "sudo -u troth "+initialise)
	checkContents(r, m)
	r.as("troth", initialise+"alpha")
	stop := r.startService()
	r.as("root", "troth user add ann --role member"+dir)
	r.as(r.unit("User"), r.unit("ExecReload"))
	want := status()
	if want.Version != firstVersion || want.Users != 1 {
		t.Errorf("the first node has the status %+v", want)
	}
	want.Version = secondVersion
	expectSameNode := func(after string) {
		t.Helper()
		defer r.startService()()
		if got := status(); got != want {
			t.Errorf("after %s, the status is %+v, want %+v", after, got, want)
		}
		contains(t, r.as("root", "troth user list"+dir), "ann")
	}

	// The node keeps running while its files are replaced. The test then does the restart that the package has asked for.
	if out := install(secondVersion); strings.Contains(out, "troth init") || strings.Contains(out, "downgrading") {
		t.Errorf("the upgrade said:\n%s", out)
	}
	stop()
	expectSameNode("the upgrade")

	const listData = "find /var/lib/troth -type f -printf %p:%u:%m: -exec cksum {} ;"
	data := r.as("root", listData)
	contains(t, manage(m.remove), "kept in /var/lib/troth")
	r.expectSystemctl("stop troth.service", "disable troth.service", "daemon-reload")
	if m.purge != "" {
		contains(t, manage(m.purge), "kept in /var/lib/troth")
		r.expectSystemctl("daemon-reload")
	}
	if left := r.as("root", "find /usr /etc -name *troth*"); left != "" {
		t.Errorf("the removal has left:\n%s", left)
	}
	if now := r.as("root", listData); now != data {
		t.Errorf("the removal has changed the data from\n%s\nto\n%s", data, now)
	}
	install(secondVersion)
	expectSameNode("the removal and a new installation")
}

// checkContents checks the files of a package that has just been installed.
func checkContents(r scratchRoot, m manager) {
	const docs = "/usr/share/doc/troth/docs/"
	for file, want := range map[string]string{
		"/usr/share/bash-completion/completions/troth":    "__start_troth",
		"/usr/share/fish/vendor_completions.d/troth.fish": "complete -c troth",
		m.zshCompletion:                               "#compdef troth",
		"/usr/share/doc/troth/README.md":              "troth",
		docs + "install.md":                           "# Install troth",
		docs + "alerts.yml":                           "TrothDown",
		docs + "grafana.json":                         "troth_domain_trust",
		docs + "recipes/nginx.conf":                   "auth_request",
		docs + "recipes/fail2ban/action.d/troth.conf": "/usr/bin/troth",
	} {
		contains(r.T, r.read(file), want)
	}
	contains(r.T, run(r.T, "gzip", "-dc", r.path("/usr/share/man/man1/troth-user-add.1.gz")), `.TH "TROTH-USER-ADD"`, "--role")
	contains(r.T, r.read("/etc/passwd"), ":/var/lib/troth:/usr/sbin/nologin\n")
	contains(r.T, r.as("root", "stat -c %n=%U:%G:%a /var/lib/troth /usr/bin/troth "+docs+"recipes/slurm/mail.py"),
		"/var/lib/troth=troth:troth:700", "/usr/bin/troth=root:root:755", "mail.py=root:root:755")
}

func TestPackageVersionsAreValidAndSortInOrder(t *testing.T) {
	e2e.Need(t, "dpkg", "--version")
	e2e.Need(t, "rpm", "--version")
	previous := "0"
	for _, c := range []struct{ version, time string }{
		{"fedcba9", "1700000000"},
		{"0123456", "1700000001"},
		{"0123456-dirty", "1700000001"},
		{"my_build", "1700000002"},
		{"v99.0.0-rc.1", ""},
		{"v99.0.0-rc.1-2-gfedcba9", ""},
		{"v99.0.0-rc.2", ""},
		{"v99.0.0", ""},
		{"v99.0.0-9-gfedcba9", ""},
		{"v99.0.0-10-g0123456", ""},
		{"v99.0.0-10-g0123456-dirty", ""},
		{"99.0.1", ""},
	} {
		version := run(t, "env", "SOURCE_DATE_EPOCH="+c.time, repository+"/.ci/package/version", c.version)
		run(t, "dpkg", "--validate-version", version)
		run(t, "dpkg", "--compare-versions", previous, "lt", version)
		order := run(t, "rpm", "--eval", "%{lua: print(rpm.vercmp('"+previous+"', '"+version+"'))}")
		if order != "-1" || strings.Contains(version, "-") {
			t.Errorf("for rpm, %s is not a version that follows %s", version, previous)
		}
		previous = version
	}
}
