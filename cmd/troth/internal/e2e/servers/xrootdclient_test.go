package servers

import (
	"fmt"
	"io"
	"os/exec"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

// xrootdClient is one xrdfs process under "troth exec", which reads files when it is told to.
type xrootdClient struct {
	*storageSite
	name string
	cmd  *exec.Cmd
	in   io.WriteCloser
	// tokenFile is the process's $BEARER_TOKEN_FILE, and first is the token that it has logged in with.
	tokenFile, first string
}

// connect starts a client that logs in and opens nothing. XRootD remembers for a minute what a token has opened,
// so a client that had opened a file would have to be tested for that much longer.
func (s *storageSite) connect(name string, env ...string) *xrootdClient {
	c := &xrootdClient{storageSite: s, name: name}
	c.cmd = s.as("ann", "exec", "data", "read", "--object", "/projects/x", "--ttl", "6s", "--", "sh", "-c", "echo $BEARER_TOKEN_FILE; exec xrdfs "+xrootdURL)
	c.cmd.Env = append(c.cmd.Env, env...)
	var err error
	c.in, err = c.cmd.StdinPipe()
	e2e.Check(s, err)
	s.StartAs(name, c.cmd)
	fmt.Fprintln(c.in, "query config version")
	s.Await("\nv", "cat", s.Path(name+".out"))
	c.tokenFile, _, _ = strings.Cut(c.printed(), "\n")
	c.first = c.token()
	return c
}

func (c *xrootdClient) printed() string { return c.Must("cat", c.Path(c.name+".out")) }

func (c *xrootdClient) token() string { return strings.TrimSpace(c.Must("cat", c.tokenFile)) }

// finish has the client read some files after its first token has expired, and returns all that it has printed.
func (c *xrootdClient) finish(paths ...string) string {
	for _, path := range paths {
		fmt.Fprintln(c.in, "cat", path)
	}
	e2e.Check(c, c.in.Close(), c.cmd.Wait())
	return c.printed()
}

func TestOneXRootDClientOutlivesItsFirstToken(t *testing.T) {
	if !e2e.Isolated(t, "xrootd", "xrdfs", "openssl", "ip", "ss", "setpriv") {
		return
	}
	s := newStorageSite(t)
	s.Write("data/projects/x/a", "the first file\n")
	s.Write("data/projects/x/b", "the second file\n")
	// A connection that is kept although it is idle stands for that of a client which never pauses.
	pausing, busy := s.connect("pausing"), s.connect("busy", "XRD_DATASERVERTTL=300")
	for _, c := range []*xrootdClient{pausing, busy} {
		s.Await("the grant expired at", e2e.Binary(), "check", c.first, "--dir", s.host.Dir)
	}
	s.Await("connections: 1", "sh", "-c", "echo connections: $(ss -Ht state established dport = :1094 | wc -l)")

	s.Expect("a client that has paused", pausing.finish("/projects/x/a"), "the first file")
	printed := busy.finish("/projects/x/a", "/projects/x/b?authz="+busy.token())
	s.Expect("a client that stays connected, without and with a token in the URL", printed, "(?s)ermission denied.*the second file")
	s.Expect("what its user is told", printed, "can open no more files after .* --ttl .* max_ttl")
}
