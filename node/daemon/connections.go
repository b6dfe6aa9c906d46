package daemon

import (
	"cmp"
	"container/list"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/troth-node/troth/node/internal/descriptors"
)

// connections keeps the number of the API's open connections within a limit. A new connection is always
// accepted, and the connection that has been idle for longest is closed to make room. If busy connections
// outnumber idle ones, as happens when clients send or read slowly, the oldest busy one is closed instead.
// Connections that carry the operator's requests are closed last.
type connections struct {
	limit   int
	log     *slog.Logger
	warning rate.Sometimes

	mu sync.Mutex
	// Each list holds net.Conn values, ordered by how long they have been in that state, longest first.
	idle, busy, spared list.List
	places             map[net.Conn]place
}

type place struct {
	in *list.List
	at *list.Element
}

func newConnections(wanted int, log *slog.Logger) *connections {
	c := &connections{limit: descriptors.ForAPI(), log: log, warning: rate.Sometimes{Interval: 10 * time.Minute}, places: map[net.Conn]place{}}
	if wanted > 0 {
		c.limit = min(c.limit, wanted)
	}
	return c
}

// track is the server's ConnState hook. The server calls it for a new connection before it accepts the next.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	victim := c.move(conn, state)
	if victim == nil {
		return
	}
	if secure, ok := victim.(*tls.Conn); ok {
		victim = secure.NetConn() // TLS would wait for the client to read its last message
	}
	_ = victim.Close() // it may have ended by itself
	c.warning.Do(func() {
		c.log.Warn("the API has reached its limit of connections, and closes the longest-idle connection for each new one; if the clients are yours, raise api.max_connections and the limit of open files",
			"limit", c.limit, "closed", victim.RemoteAddr().String())
	})
}

// move records the new state of a connection. It returns the connection that must be closed to make room, or
// nil.
func (c *connections) move(conn net.Conn, state http.ConnState) (victim net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	known := c.forget(conn)
	switch {
	case state == http.StateNew:
		if len(c.places) >= c.limit {
			victim = c.leastNeeded()
			c.forget(victim)
		}
		c.enter(conn, &c.idle)
	case known && state == http.StateIdle:
		c.enter(conn, &c.idle)
	case known && state == http.StateActive:
		c.enter(conn, &c.busy)
	}
	return victim
}

func (c *connections) leastNeeded() net.Conn {
	if c.busy.Len() > c.idle.Len() {
		return c.busy.Front().Value.(net.Conn)
	}
	return cmp.Or(c.idle.Front(), c.spared.Front()).Value.(net.Conn)
}

// contextOf is the server's ConnContext hook.
func (c *connections) contextOf(ctx context.Context, conn net.Conn) context.Context {
	return descriptors.WithSpare(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.forget(conn) {
			c.enter(conn, &c.spared)
		}
	})
}

func (c *connections) enter(conn net.Conn, in *list.List) {
	c.places[conn] = place{in, in.PushBack(conn)}
}

func (c *connections) forget(conn net.Conn) (known bool) {
	p, known := c.places[conn]
	if known {
		p.in.Remove(p.at)
		delete(c.places, conn)
	}
	return known
}
