package probes

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"sync/atomic"
	"syscall"
	"time"
)

// outcome is what one probe has found.
type outcome int

const (
	// notProbed is for a probe that the operator has not allowed, or whose URL is not understood.
	notProbed outcome = iota
	answered
	// failed is for a server error, or a connection that was refused or broken. The other end responded, so
	// this node's own network is working.
	failed
	// silent is for a timeout, a name that does not resolve, or a missing route. The cause may lie at this node.
	silent
)

// maxHeaderBytes bounds what is read of an answer. Its body is never read.
const maxHeaderBytes = 16 << 10

var errNotListed = errors.New("the address is not in probes.hosts")

// fetch makes one probe. It follows no redirect, uses no proxy and sends no credential.
func fetch(ctx context.Context, hosts hostList, probe string, timeout time.Duration) outcome {
	u, port, listed := hosts.allowsURL(probe)
	if !listed {
		return notProbed
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	// The address is checked as it is dialled, so a name cannot resolve to one address for the check and to another for the probe.
	var tried, barred atomic.Bool
	dialer := &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		if to, err := netip.ParseAddrPort(address); err != nil || !hosts.allowsDial(u.Hostname(), to) {
			barred.Store(true)
			return errNotListed
		}
		tried.Store(true)
		return nil
	}}
	conn, err := dialer.DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), port))
	switch {
	case barred.Load() && !tried.Load():
		return notProbed
	case errors.Is(err, syscall.ECONNREFUSED):
		return failed
	case err != nil:
		return silent
	}
	defer conn.Close()
	if u.Scheme == "tcp" || get(ctx, conn, u) {
		return answered
	}
	return failed
}

// get reports whether a server answers a GET over a connection with anything but a server error.
func get(ctx context.Context, conn net.Conn, u *url.URL) bool {
	transport := &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes,
		// Sites use CAs that others' machines do not have. A probe sends nothing secret, and believes nothing but that there was an answer.
		TLSClientConfig: &tls.Config{InsecureSkipVerify: true},
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return false
	}
	request.Header.Set("User-Agent", "troth-probe")
	response, err := transport.RoundTrip(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode < http.StatusInternalServerError
}
