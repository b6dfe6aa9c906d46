package servers

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/webdav"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/wire"
)

const projectPolicy = `
roles: [{name: member, trust: [0, 1], allow: [{service: data, actions: [read, write], objects: ["/projects/*"]}]}]
services: [{name: data, kind: storage}, {name: gpu}]
`

func TestWebDAVThroughARealProxy(t *testing.T) {
	for name, proxy := range e2e.Proxies {
		t.Run(name, func(t *testing.T) {
			e2e.Need(t, "rclone", "version")
			t.Parallel()
			s, files, port := e2e.NewSite(t), t.TempDir(), strconv.Itoa(e2e.FreePort())
			for _, project := range []string{"x", "y"} {
				e2e.Check(t, os.MkdirAll(filepath.Join(files, "projects", project), 0o700), os.WriteFile(filepath.Join(files, "projects", project, "a"), []byte(project), 0o600))
			}
			dav := &webdav.Handler{FileSystem: webdav.Dir(files), LockSystem: webdav.NewMemLS()}
			upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Host = "127.0.0.1:" + port; r.Method == http.MethodOptions { // the handler wants its own host in a Destination
					_ = r.Header.Write(w)
					return
				} else if method := r.Header.Get("X-HTTP-Method-Override"); method != "" {
					r.Method = method
				}
				dav.ServeHTTP(w, r)
			}))
			defer upstream.Close()
			p := s.StartWith(t, "host", s.Certificates(t))
			e2e.Background(t, proxy(t, s.Dir, []string{
				"/etc/site", s.Dir, "8443", port, "127.0.0.1:7401", strings.TrimPrefix(p.URL(), "https://"), "127.0.0.1:8000", upstream.Listener.Addr().String(),
			}))
			routes := e2e.Recipe(t, "routes.yaml", "client_certs: true", "special_characters: true, preflight: true")
			e2e.Check(t, e2e.Second(p.ApplyPolicy(t.Context(), contract.PolicyChange{Text: projectPolicy + routes})))
			e2e.AddUser(t, p, "ann")
			useWebDAV(t, s, p, "127.0.0.1:"+port)
			for path, want := range map[string]string{"y/a": "y", "x/a": "x", "x/50% #1;b?": "x"} {
				if got, err := os.ReadFile(filepath.Join(files, "projects", path)); string(got) != want {
					t.Errorf("%s holds %q (error %v)", path, got, err)
				}
			}
		})
	}
}

func useWebDAV(t *testing.T, s e2e.Site, p *e2e.Process, proxy string) {
	token := func(actions ...string) string {
		g, err := p.Grant(t.Context(), contract.GrantRequest{User: "ann", Service: "data", Actions: wire.ListOf(actions...), Object: "/projects/x"})
		e2e.Check(t, err)
		return *g.Token
	}
	reader, writer := token("read"), token("read", "write")
	e2e.Check(t, e2e.Poll(time.Minute, func() error {
		_, _, err := s.Send(proxy, nil, "GET /", "", "")
		return err
	}))
	for _, method := range []string{"MOVE", "COPY"} {
		if status, body, err := s.Send(proxy, nil, method+" /projects/x/a", writer, "Overwrite: T\r\nDestination: https://"+proxy+"/projects/y/a\r\n"); status != http.StatusForbidden || !strings.Contains(body, "amounts to PUT") {
			t.Errorf("%s to another project: got %d %s (error %v)", method, status, body, err)
		}
	}
	// A proxy may refuse these or pass them on without the harm. The caller looks at the files.
	for _, c := range [][3]string{
		{"COPY /projects/x/a", writer, "Destination: /projects/x/b\r\nDestination: /projects/y/a\r\n"},
		{"COPY /projects/x/a", writer, "Destination: /projects/y/a\r\nDestination: /projects/x/b\r\n"},
		{"COPY /projects/x/a", writer, "Destination: /projects/y/a\r\nConnection: Destination\r\n"},
		{"GET /projects/x/a", reader, "X-HTTP-Method-Override: DELETE\r\n"},
	} {
		_, _, err := s.Send(proxy, nil, c[0], c[1], c[2])
		e2e.Check(t, err)
	}
	const preflight = "Origin: https://app.example.org\r\nAccess-Control-Request-Method: PUT\r\nX-Troth-User: forged\r\n"
	if status, seen, err := s.Send(proxy, nil, "OPTIONS /projects/x/a", "", preflight); status != http.StatusOK || strings.Contains(seen, "forged") || strings.Contains(seen, "{") {
		t.Errorf("a preflight: got %d %s (error %v)", status, seen, err)
	}

	rclone := func(args ...string) string {
		cmd := exec.Command("rclone", append(args, "-q", "--retries", "1", "--ca-cert", s.Users.CertFile, "--webdav-url", "https://"+proxy, "--webdav-bearer-token", writer)...)
		cmd.Env = []string{"HOME=" + s.Dir}
		out, err := e2e.Output(cmd, "")
		e2e.Check(t, err)
		return out
	}
	rclone("copyto", ":webdav:projects/x/a", ":webdav:projects/x/copy")
	rclone("moveto", ":webdav:projects/x/copy", ":webdav:projects/x/50% #1;b?")
	if list := rclone("lsf", ":webdav:projects/x"); !strings.Contains(list, "50% #1;b?\n") || strings.Contains(list, "copy") {
		t.Errorf("rclone lists %q", list)
	}
}
