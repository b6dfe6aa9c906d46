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
			s, files, port := e2e.NewSite(t), writeProjects(t), strconv.Itoa(e2e.FreePort())
			dav := &webdav.Handler{FileSystem: webdav.Dir(files), LockSystem: webdav.NewMemLS()}
			upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodOptions {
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
				"data.example.org", "127.0.0.1",
			}))
			routes := e2e.Recipe(t, "routes.yaml", "client_certs: true", "special_characters: true, preflight: true")
			e2e.Check(t, e2e.Second(p.ApplyPolicy(t.Context(), contract.PolicyChange{Text: projectPolicy + routes})))
			e2e.AddUser(t, p, "ann")
			useWebDAV(t, s, p, "127.0.0.1:"+port)
			wantFiles(t, files, map[string]string{"y/a": "y", "x/a": "x", "x/50% #1;b?": "x"})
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
	// Either the request is refused, or the service never sees the header.
	for header, value := range map[string]string{
		"X-HTTP-Method-Override": "DELETE", "X-HTTP-Method": "DELETE", "X-Method-Override": "DELETE", "X-Original-URL": "/projects/y/a", "X-Rewrite-URL": "/projects/y/a",
	} {
		if status, seen, err := s.Send(proxy, nil, "OPTIONS /projects/x/a", reader, header+": "+value+"\r\n"); status != http.StatusForbidden && (status != http.StatusOK || strings.Contains(seen, value)) {
			t.Errorf("with %s, got %d %s (error %v)", header, status, seen, err)
		}
	}
	if status, body, err := s.Send(proxy, nil, "COPY /projects/x/a", writer, "Source: https://"+proxy+"/projects/y/a\r\nDestination: /projects/x/b\r\n"); status != http.StatusForbidden || !strings.Contains(body, "third-party") {
		t.Errorf("a third-party copy: got %d %s (error %v)", status, body, err)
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

func TestNginxsOwnWebDAVCannotOverwriteAnotherProjectsFile(t *testing.T) {
	e2e.Need(t, "nginx", "-v")
	t.Parallel()
	s, port, davPort := e2e.NewSite(t), strconv.Itoa(e2e.FreePort()), strconv.Itoa(e2e.FreePort())
	files := writeProjects(t)
	p := s.StartWith(t, "host", s.Certificates(t))
	e2e.Background(t, e2e.Proxies["nginx"](t, s.Dir, []string{
		"/etc/site", s.Dir, "8443", port, "127.0.0.1:7401", strings.TrimPrefix(p.URL(), "https://"), "8000", davPort,
		"upstream service {", "server { listen 127.0.0.1:" + davPort + "; root " + files + "; dav_methods PUT DELETE COPY MOVE; }\nupstream service {",
	}))
	e2e.Check(t, e2e.Second(p.ApplyPolicy(t.Context(), contract.PolicyChange{Text: projectPolicy + e2e.Recipe(t, "routes.yaml")})))
	e2e.AddUser(t, p, "ann")
	g, err := p.Grant(t.Context(), contract.GrantRequest{User: "ann", Service: "data", Actions: wire.ListOf("read", "write"), Object: "/projects/x"})
	e2e.Check(t, err)
	move := func(destination string) (status int) {
		e2e.Check(t, e2e.Poll(time.Minute, func() (err error) {
			status, _, err = s.Send("127.0.0.1:"+port, nil, "MOVE /projects/x/a", *g.Token, "Destination: "+destination+"\r\n")
			return err
		}))
		return status
	}
	if other, own := move("/projects/y/a"), move("/projects/x/b"); other != http.StatusForbidden || own != http.StatusNoContent {
		t.Errorf("a move to another project gave %d, and one within the project %d", other, own)
	}
	wantFiles(t, files, map[string]string{"y/a": "y", "x/b": "x"})
}

// writeProjects makes a folder with the files projects/x/a and projects/y/a. Each holds the name of its project.
func writeProjects(t *testing.T) string {
	files := t.TempDir()
	for _, project := range []string{"x", "y"} {
		e2e.Check(t, os.MkdirAll(filepath.Join(files, "projects", project), 0o700), os.WriteFile(filepath.Join(files, "projects", project, "a"), []byte(project), 0o600))
	}
	return files
}

func wantFiles(t *testing.T, files string, texts map[string]string) {
	t.Helper()
	for path, want := range texts {
		if got, err := os.ReadFile(filepath.Join(files, "projects", path)); string(got) != want {
			t.Errorf("%s holds %q (error %v)", path, got, err)
		}
	}
}
