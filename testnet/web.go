package testnet

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// WebService is the name of the service that a stage adds to its node's policy.
const WebService = "testnet-web"

// webBudget is how many requests a minute each user may make. An honest one makes less than a quarter of them.
const webBudget = 200

// web is a small web service that is protected by forward auth. It asks its node about each request, as a
// reverse proxy would, so the node counts the use and rates it.
type web struct {
	url    string
	gate   string
	client *http.Client
	server *http.Server
	// down makes every request fail, the probes' too.
	down atomic.Bool
}

// startWeb serves on loopback, or with a host name on that host's port 8080.
func startWeb(node *daemon.Daemon, host string) (*web, error) {
	address := "127.0.0.1:0"
	if host != "" {
		address = ":8080"
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	w := &web{
		url:  fmt.Sprintf("http://%s:%d/", cmp.Or(host, "127.0.0.1"), listener.Addr().(*net.TCPAddr).Port),
		gate: node.URL + "/auth/forward", client: &http.Client{Timeout: 2 * time.Second, Transport: &http.Transport{IdleConnTimeout: 5 * time.Second}},
	}
	w.server = &http.Server{Handler: w, ReadHeaderTimeout: 5 * time.Second}
	go func() { _ = w.server.Serve(listener) }() // it ends with close
	return w, nil
}

func (w *web) close() {
	_ = w.server.Close() // nothing depends on it
	w.client.CloseIdleConnections()
}

func (w *web) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	if w.down.Load() {
		http.Error(out, "The service is down.", http.StatusServiceUnavailable)
		return
	} else if r.URL.Path == "/health" {
		fmt.Fprintln(out, "ok")
		return
	}
	status := w.get(r.Context(), w.gate, http.Header{
		"Authorization": r.Header["Authorization"], "X-Forwarded-Host": {WebService}, "X-Forwarded-Method": {r.Method}, "X-Forwarded-Uri": {r.RequestURI},
	})
	http.Error(out, http.StatusText(status), status)
}

// get returns the status of a request, which is 502 if there is no answer.
func (w *web) get(ctx context.Context, url string, header http.Header) int {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return http.StatusBadGateway
	}
	request.Header = header
	response, err := w.client.Do(request)
	if err != nil {
		return http.StatusBadGateway
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, io.LimitReader(response.Body, 1<<16)) // so that the connection is used again
	return response.StatusCode
}

// ordinaryRole returns the role of a stage's users: the one that a newcomer with a trust of 0.7 would hold, or else the first.
func ordinaryRole(roles []contract.Role) string {
	i := slices.IndexFunc(roles, func(r contract.Role) bool { return !r.Manual && r.Trust[0] < 0.7 && r.Trust[1] >= 0.7 })
	return roles[max(0, i)].Name
}

// withWeb returns a policy with the web service, its route, and a permission for one role to read it. It drops the policy's comments.
func withWeb(policy, role, url string, weight float64) (string, error) {
	var whole, added yaml.MapSlice
	if err := cmp.Or(yaml.UnmarshalWithOptions([]byte(policy), &whole, yaml.UseOrderedMap()), yaml.UnmarshalWithOptions(fmt.Appendf(nil, `
services: {name: %[1]s, kind: web, weight: %[2]g, url: %[3]q, probe: "%[3]shealth", budget: {requests: %[4]d, per: 1m}}
routes: {host: %[1]s, path: "/*", service: %[1]s, action: read}
allow: {service: %[1]s, actions: [read]}
`, WebService, weight, url, webBudget), &added, yaml.UseOrderedMap())); err != nil {
		return "", err
	}
	whole = prepend(prepend(whole, added[0]), added[1])
	roles, _ := whole.ToMap()["roles"].([]any)
	for i, r := range roles {
		if fields, _ := r.(yaml.MapSlice); fmt.Sprint(fields.ToMap()["name"]) == role {
			roles[i] = prepend(fields, added[2])
		}
	}
	text, err := yaml.Marshal(whole)
	return string(text), err
}

// prepend returns a mapping in which the list under an item's key begins with the item's value.
func prepend(mapping yaml.MapSlice, item yaml.MapItem) yaml.MapSlice {
	i := slices.IndexFunc(mapping, func(field yaml.MapItem) bool { return field.Key == item.Key })
	if i < 0 {
		return append(slices.Clone(mapping), yaml.MapItem{Key: item.Key, Value: []any{item.Value}})
	}
	list, _ := mapping[i].Value.([]any)
	mapping = slices.Clone(mapping)
	mapping[i].Value = append([]any{item.Value}, list...)
	return mapping
}
