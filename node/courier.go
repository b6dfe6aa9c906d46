package node

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

const (
	maxNotices = 500 // in one request
	// courierRetry is short, so that a host that comes back soon hears which grants have ended.
	courierRetry = 2 * time.Second
)

// courier empties the outbox. A notice leaves it only when the other domain has
// it on disk, so one may arrive twice, and never not at all.
type courier struct {
	*core
	members *Members
	due     signal

	mu     sync.Mutex
	rounds map[string]*round
}

// round is the state of delivery to one domain.
type round struct {
	waiting int
	after   uint64 // the last letter delivered in this run
	busy    bool
	retry   time.Time
	trouble error
}

func (c *courier) load() error {
	waiting, err := c.ledger.Addressees()
	for domain, n := range waiting {
		c.rounds[domain] = &round{waiting: n}
	}
	c.due.raise()
	return err
}

// post puts a notice in the outbox, as part of a change.
func (c *courier) post(tx *ledger.Tx, domain string, n *pb.Notice) error {
	n.UnixMilli = cmp.Or(n.UnixMilli, time.Now().UnixMilli())
	body, err := proto.Marshal(n)
	tx.Post(domain, body)
	tx.OnCommit(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.rounds[domain] == nil {
			c.rounds[domain] = &round{}
		}
		c.rounds[domain].waiting++
		c.due.raise()
	})
	return err
}

func (c *courier) run() {
	c.repeat(c.due, courierRetry/2, func() time.Duration {
		c.mu.Lock()
		defer c.mu.Unlock()
		for domain, r := range c.rounds {
			if r.waiting > 0 && !r.busy && time.Now().After(r.retry) {
				r.busy = true
				c.loops.Go(func() { c.deliver(domain, r) })
			}
		}
		return c.beat() / 50
	})
}

func (c *courier) deliver(domain string, r *round) {
	letters, err := c.ledger.Letters(domain, r.after, maxNotices)
	var trouble error
	if err == nil {
		letters, trouble = c.send(domain, letters)
		err = cmp.Or(c.ledger.UpdateEach(len(letters), func(i int, tx *ledger.Tx) error {
			tx.Delivered(domain, letters[i].Seq)
			return nil
		})...)
	}
	c.report("the outbox could not be emptied", err)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && len(letters) > 0 {
		r.waiting, r.after = r.waiting-len(letters), letters[len(letters)-1].Seq
	}
	if r.busy, r.trouble = false, cmp.Or(err, trouble); r.trouble != nil || len(letters) == 0 {
		r.retry = time.Now().Add(courierRetry)
	}
	c.due.raise()
}

// send returns the letters that are done with: all of them, or after a failure those that have left the window.
func (c *courier) send(domain string, letters []ledger.Letter) ([]ledger.Letter, error) {
	request, expired := &pb.NoticeRequest{}, 0
	for i, letter := range letters {
		n := &pb.Notice{}
		if err := proto.Unmarshal(letter.Body, n); err != nil {
			return nil, err
		}
		if request.Notices = append(request.Notices, n); expired == i && time.Since(time.UnixMilli(n.UnixMilli)) > max(c.cfg.Trust.Window, 24*time.Hour) {
			expired++
		}
	}
	if !c.book().IsMember(domain) {
		return letters[:expired], errors.New("it is no member")
	}
	to := c.members.address(domain)
	response, err := c.mesh().Ask(c.ctx, to, &pb.Request{Body: &pb.Request_Notices{Notices: request}})
	if errors.Is(err, context.DeadlineExceeded) {
		c.mesh().Drop(to.ID)
	}
	refusals := response.GetNotices().GetRefusals()
	if err != nil || len(refusals) != len(letters) {
		return letters[:expired], cmp.Or(err, errors.New("its answer makes no sense"))
	}
	for i, why := range refusals {
		if why != "" {
			c.log.Warn("a notice was refused", "domain", domain, "grant", request.Notices[i].Grant, "reason", wire.Plain(why))
		}
	}
	return letters, nil
}

// backlog is the notices that wait for one domain.
type backlog struct {
	notices int
	trouble error // why the last delivery failed
}

func (c *courier) backlogs() map[string]backlog {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := map[string]backlog{}
	for domain, r := range c.rounds {
		if r.waiting > 0 {
			all[domain] = backlog{r.waiting, r.trouble}
		}
	}
	return all
}
