package probes

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
)

// Nothing is dialled here: this asks only what the list would allow.
func TestWhatAListAllows(t *testing.T) {
	for _, c := range []struct {
		list, probe, resolvesTo string
		want                    bool
	}{
		{"*.example.org", "https://data.example.org/health", "203.0.113.5:443", true},
		{"*.example.org", "https://DATA.example.org./", "203.0.113.5:443", true},
		{"*.example.org", "https://example.org.evil.example/", "203.0.113.5:443", false},
		{"*.example.org", "https://data.example.org@evil.example/", "203.0.113.5:443", false},
		{"*.example.org", "https://evil.example/#.example.org", "203.0.113.5:443", false},
		{"*.example.org", "http://[2001:db8::1%25.example.org]/", "[2001:db8::1]:80", false},
		{"*.example.org", "gopher://data.example.org/", "203.0.113.5:70", false},
		{"data.example.org:443", "https://data.example.org/", "203.0.113.5:443", true},
		{"data.example.org:443", "tcp://data.example.org:22", "203.0.113.5:22", false},
		{"*.example.org", "http://data.example.org/", "127.0.0.1:80", false},
		{"*.example.org", "http://data.example.org/", "[::ffff:10.0.0.1]:80", false},
		{"*.example.org", "http://data.example.org/", "[64:ff9b::a00:1]:80", false},
		{"*.example.org", "http://data.example.org/", "0.0.0.0:80", false},
		{"*.example.org 10.0.0.0/8", "http://data.example.org/", "10.0.0.1:80", true},
		{"* *.*", "http://169.254.0.9/", "169.254.0.9:80", false},
		{"*", "http://localhost/", "127.0.0.1:80", false},
		{"data* *1", "http://data.example.org/", "127.0.0.1:80", false},
		{"localhost", "http://localhost/", "[::1]:80", true},
		{"10.0.*", "http://10.0.0.1/", "10.0.0.1:80", true},
		{"10.0.*", "http://10.0.evil.example/", "203.0.113.5:80", false},
		{"::1", "http://[::1]:8080/", "[::1]:8080", true},
		{"127.0.0.1:8000", "http://127.0.0.1:7401/", "127.0.0.1:7401", false},
	} {
		list := hostList(strings.Fields(c.list))
		u, _, listed := list.allowsURL(c.probe)
		if got := listed && list.allowsDial(u.Hostname(), netip.MustParseAddrPort(c.resolvesTo)); got != c.want {
			t.Errorf("%s allows %s at %s: %t", c.list, c.probe, c.resolvesTo, got)
		}
	}
}

func TestAProbeIsOneBoundedRequest(t *testing.T) {
	var requests atomic.Int32
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1); r.Header.Get("Authorization")+r.Header.Get("Cookie") != "" {
			t.Errorf("the probe has sent %v", r.Header)
		}
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/broken", http.StatusFound)
		case "/broken":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "/headers":
			w.Header().Set("Padding", strings.Repeat("x", 2*maxHeaderBytes))
		case "/endless":
			_ = http.NewResponseController(w).Flush()
			fallthrough
		case "/hangs":
			<-r.Context().Done()
		}
	})
	plain, secure := httptest.NewServer(handler), httptest.NewTLSServer(handler)
	defer plain.Close()
	defer secure.Close()
	closed := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	testkit.Check(t, closed.Close())
	for probe, want := range map[string]outcome{
		plain.URL + "/moved": answered, plain.URL + "/broken": failed, plain.URL + "/headers": failed, plain.URL + "/endless": answered, plain.URL + "/hangs": failed,
		secure.URL: answered, "tcp://" + plain.Listener.Addr().String(): answered, "tcp://" + closed.Addr().String(): failed,
	} {
		timeout := time.Minute
		if strings.HasSuffix(probe, "/hangs") {
			timeout = time.Second
		}
		if got := fetch(t.Context(), hostList{"127.0.0.1"}, probe, timeout); got != want {
			t.Errorf("%s gives %d, want %d", probe, got, want)
		}
	}
	if got := fetch(t.Context(), hostList{"*"}, plain.URL, time.Minute); got != notProbed || requests.Load() != 6 {
		t.Errorf("an address that is not listed gives %d, and there were %d requests", got, requests.Load())
	}
}

func TestWhenFailuresMayBeTheNodesOwn(t *testing.T) {
	for name, c := range map[string]struct {
		b, c      outcome
		connected bool
		blamed    bool
	}{
		"another service answers":           {silent, answered, true, true},
		"only one service answers":          {silent, answered, false, false},
		"the mesh works":                    {silent, notProbed, true, true},
		"servers refuse and the mesh works": {failed, failed, true, true},
		"nothing works":                     {failed, failed, false, false},
		"only the mesh works":               {silent, silent, true, false},
	} {
		p := New(Config{Settings: config.Config{Domain: "a"}, Connected: func(context.Context) bool { return c.connected }})
		up, judged := p.conclude(t.Context(), []attempt{{target: target{"a", "s"}, outcome: answered}, {target: target{"b", "s"}, outcome: c.b}, {target: target{"c", "s"}, outcome: c.c}})[target{"b", "s"}]
		if up || judged != c.blamed {
			t.Errorf("if %s, b is blamed: %t", name, judged)
		}
	}
}
