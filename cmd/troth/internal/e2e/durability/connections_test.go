package durability

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func TestConnectionsThatDoNothingTakeNoNodeDown(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	dir := t.TempDir()
	limited := filepath.Join(dir, "troth")
	e2e.Check(t, os.WriteFile(limited, fmt.Appendf(nil, "#!/bin/sh\nulimit -n 200\nexec %s \"$@\"\n", e2e.Binary()), 0o700))
	a := e2e.Program(limited).MustStart(t, filepath.Join(dir, "a"), "--set", "ledger.buffer_mb=1")
	token, err := client.ReadToken(filepath.Join(a.Dir, "admin.token"))
	e2e.Check(t, err)
	// The operator's own slow request outlasts them all.
	slow, err := net.Dial("tcp", strings.TrimPrefix(a.URL(), "http://"))
	e2e.Check(t, err, slow.SetDeadline(time.Now().Add(time.Minute)))
	defer slow.Close()
	replies := bufio.NewReader(slow)
	fmt.Fprintf(slow, "POST /v1/reload HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n", token)
	e2e.Check(t, e2e.Second(replies.Discard(len("HTTP/1.1 100 Continue\r\n\r\n"))))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for name, sent := range map[string]string{
		"silent": "", "idle": "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n", "slow headers": "GET /healthz HTTP/1.1\r\nHo",
		"slow body": "POST /v1/grants/renew HTTP/1.1\r\nHost: a\r\nContent-Length: 100\r\n\r\n{",
	} {
		for range 300 {
			conn, err := net.Dial("tcp", strings.TrimPrefix(a.URL(), "http://"))
			e2e.Check(t, err)
			defer conn.Close()
			_, _ = conn.Write([]byte(sent)) // the node may have closed it
		}
		// A new client gets in, and its users are enough for the ledger to open new files.
		users := contract.NewUsers{Role: "member"}
		for i := range contract.MaxBatch {
			users.Users = append(users.Users, contract.NewUser{Name: fmt.Sprint(name, i)})
		}
		if got, err := client.New(a.URL(), token).ImportUsers(ctx, users); err != nil || got.Accepted != contract.MaxBatch {
			t.Fatalf("beside %s connections, got %+v (error %v)", name, got, err)
		}
	}
	fmt.Fprint(slow, "{}")
	if line, err := replies.ReadString('\n'); !strings.Contains(line, "200") {
		t.Errorf("the operator got %q (error %v)", line, err)
	}
	e2e.Federate(t, a, e2e.MustStart(t, filepath.Join(dir, "b")))
}
