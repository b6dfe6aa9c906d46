package xrootd

import (
	"hash/maphash"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/budget"
)

// Limits of what a collector remembers. Past one, it forgets what it has heard of least recently, and that use is counted for nobody.
const (
	maxConnections = 100_000
	maxFiles       = 200_000
	maxThreads     = 20_000
	maxPermissions = 100_000
	// maxUses bounds the use that waits while the node does not answer.
	maxUses = 50_000
	// maxPath bounds a denied path. The node needs only to see whether it is a folder above the grant's.
	maxPath = 200
)

// A Collector sums up what servers report. It is safe for concurrent use.
type Collector struct {
	// issuer is that of the node's grants.
	issuer string

	mu          sync.Mutex
	connections *simplelru.LRU[number, holder]
	files       *simplelru.LRU[number, *file]
	threads     *simplelru.LRU[string, thread]
	// permitted holds when the server has last said that a user's token opens a path. It is nil until the first message.
	permitted *simplelru.LRU[uint64, time.Time]
	seed      maphash.Seed
	uses      map[useKey]*contract.Use
	// unattributed counts the records of use whose user is not known for certain.
	unattributed int
}

// number identifies a connection or a file. It is unique only within one run of one server.
type number struct {
	server  netip.AddrPort
	started uint32
	id      uint32
}

// holder identifies the user whose tokens a connection has carried.
type holder struct {
	// subject is the subject of all the connection's tokens. grant is the id of the latest token, if the server has reported it.
	subject, grant string
	// uncertain says that it has carried the tokens of several users, or one that is not understood.
	uncertain bool
}

type file struct {
	holder
	opened time.Time
	// counted is how many of its bytes have been counted.
	counted int64
}

// thread is what a thread of the server has last said.
type thread struct {
	// token is set if its last message told of one, in the given second.
	token  token
	second string
	// looked is set if its last denial was of a look at a file, which clients follow with an open.
	looked useKey
}

// useKey says which records are summed up.
type useKey struct {
	holder
	began int64
	path  string
}

// NewCollector returns a collector for the grants of an issuer.
func NewCollector(issuer string) *Collector {
	c := &Collector{issuer: issuer, seed: maphash.MakeSeed(), uses: map[useKey]*contract.Use{}}
	c.connections, _ = simplelru.NewLRU[number, holder](maxConnections, nil) // these fail only for a size below 1
	c.files, _ = simplelru.NewLRU[number, *file](maxFiles, nil)
	c.threads, _ = simplelru.NewLRU[string, thread](maxThreads, nil)
	return c
}

// Packet takes a datagram of a server's monitoring stream.
func (c *Collector) Packet(from netip.AddrPort, data []byte, now time.Time) error {
	p, err := parsePacket(data)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	numbered := func(id uint32) number { return number{from, p.started, id} }
	switch p.code {
	case loginPacket:
		if id, subject := p.login(); subject != "" {
			c.carry(numbered(id), holder{subject: subject})
		}
	case tokenPacket:
		id, t, err := p.token()
		if err == nil {
			c.carry(numbered(id), c.holderOf(t))
		}
		return err
	case filesPacket:
		records, err := p.files()
		for _, r := range records {
			c.takeFile(r, numbered(r.id), numbered(r.connection), now)
		}
		return err
	}
	return nil
}

func (c *Collector) holderOf(t token) holder {
	if t.issuer != c.issuer {
		return holder{uncertain: true}
	}
	return holder{subject: t.subject, grant: t.grant}
}

// carry notes that a connection has carried a token.
func (c *Collector) carry(connection number, h holder) {
	if earlier, known := c.connections.Get(connection); known && (earlier.uncertain || earlier.subject != h.subject) {
		h = holder{uncertain: true}
	}
	c.connections.Add(connection, h)
}

func (c *Collector) takeFile(r fileRecord, id, connection number, now time.Time) {
	switch r.kind {
	case disconnectRecord:
		c.connections.Remove(id)
	case openRecord:
		h, _ := c.connections.Get(connection)
		if !c.confirms(h.subject, r.path, now) {
			h = holder{uncertain: true}
		}
		c.files.Add(id, &file{holder: h, opened: now})
		c.add(useKey{holder: h, began: now.Unix()}, budget.Amounts{Requests: 1}, now)
	case transferRecord, closeRecord:
		f, known := c.files.Get(id)
		if !known { // it was opened before the collector started, or its record was lost
			f = &file{}
		}
		if r.bytes > f.counted {
			c.add(useKey{holder: f.holder, began: f.opened.Unix()}, budget.Amounts{Bytes: r.bytes - f.counted}, now)
			f.counted = r.bytes
		}
		if r.kind == closeRecord {
			c.files.Remove(id)
		}
	}
}

// permissionLife is the longest delay between the message that permits an open and the stream's record of that open.
const permissionLife = 30 * time.Second

func (c *Collector) permissionOf(subject, path string) uint64 {
	return maphash.Comparable(c.seed, [2]string{subject, path})
}

// confirms reports whether the server's messages agree that a user has opened a path. Without messages, the stream is believed.
// The stream alone can mislead, because a client may log in with one user's token and open a file with another's.
func (c *Collector) confirms(subject, path string, now time.Time) bool {
	if c.permitted == nil {
		return true
	}
	at, _ := c.permitted.Get(c.permissionOf(subject, path))
	return now.Sub(at) < permissionLife
}

// Message takes one whole message of the server.
func (c *Collector) Message(data []byte, now time.Time) {
	m, ok := parseMessage(data)
	if !ok {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.permitted == nil {
		c.permitted, _ = simplelru.NewLRU[uint64, time.Time](maxPermissions, nil)
	}
	last, _ := c.threads.Get(m.thread)
	if path, permitted := m.permission(); permitted && last.token.issuer == c.issuer {
		c.permitted.Add(c.permissionOf(last.token.subject, path), now)
	}
	next := thread{looked: last.looked, second: m.second}
	next.token, _ = m.token()
	if path, denied := m.denial(); denied && last.token != (token{}) && last.second == m.second {
		key := useKey{holder: c.holderOf(last.token), began: now.Unix(), path: strings.ToValidUTF8(path[:min(len(path), maxPath)], "")}
		if key != last.looked || m.component != "ofs_open" {
			c.add(key, budget.Amounts{Requests: 1, Refused: 1}, now)
		}
		if next.looked = (useKey{}); m.component == "ofs_stat" {
			next.looked = key
		}
	}
	c.threads.Add(m.thread, next)
}

func (c *Collector) add(key useKey, amounts budget.Amounts, now time.Time) {
	use := c.uses[key]
	if key.subject == "" || use == nil && len(c.uses) >= maxUses {
		c.unattributed++
		return
	} else if use == nil {
		use = &contract.Use{Grant: key.grant, Subject: key.subject, Began: time.Unix(key.began, 0), Path: key.path}
		c.uses[key] = use
	}
	use.Time, use.Lines = now, use.Lines+1
	use.Requests, use.Refused, use.Bytes = use.Requests+amounts.Requests, use.Refused+amounts.Refused, min(use.Bytes+amounts.Bytes, budget.MaxAmount)
}

// MaxTaken keeps a report within the size of a request, however its subjects and paths are escaped.
const MaxTaken = 2000

// Take removes and returns as much of the collected use as fits in one report, and the number of records that had no known user.
func (c *Collector) Take() (uses []contract.Use, unattributed int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, use := range c.uses {
		if len(uses) == MaxTaken {
			break
		}
		uses = append(uses, *use)
		delete(c.uses, key)
	}
	unattributed, c.unattributed = c.unattributed, 0
	return uses, unattributed
}
