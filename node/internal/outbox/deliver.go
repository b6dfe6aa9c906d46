package outbox

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// letter is a notice from the outbox, together with what became of it during one delivery.
type letter struct {
	seq    uint64
	notice *pb.Notice
	// done is set if the notice is to be removed from the outbox.
	done bool
	// unsupported is set if the notice is a retraction, and the receiver's release is too old to understand
	// retractions.
	unsupported bool
	// lost is the reason why the notice is removed without having been accepted, or "".
	lost string
}

// result is what became of a page of letters.
type result struct {
	removed int
	// more says that the page was full.
	more bool
	// last is the sequence number of the page's last letter, and firstKept is that of the first letter that
	// stays in the outbox. Each is 0 if there is no such letter.
	last, firstKept uint64
	// trouble is set if the whole page must be sent again. deferral is set if the receiver asked for a single
	// letter to be sent again later.
	trouble, deferral error
}

// deliver sends a domain the next page of its letters, and removes those that are done with.
func (o *Outbox) deliver(domain string, after uint64, member bool) (r result) {
	stored, err := o.cfg.Ledger.Letters(domain, after, MaxNotices)
	if err != nil {
		o.loops.Report("the outbox could not be read", err)
		return result{trouble: err}
	}
	r.more = len(stored) == MaxNotices
	letters := make([]*letter, len(stored))
	var outgoing []*letter
	for i, s := range stored {
		l := &letter{seq: s.Seq, notice: &pb.Notice{}}
		letters[i], r.last = l, s.Seq
		if err := proto.Unmarshal(s.Body, l.notice); err != nil {
			o.cfg.Log.Error("a notice in the outbox is unreadable, and is dropped", "domain", domain, "error", err)
			l.done = true
		} else if member || isEnd(l.notice) { // a non-member is sent no ratings, but must learn of revoked grants
			outgoing = append(outgoing, l)
		}
	}
	if !member {
		outgoing = slices.DeleteFunc(outgoing, func(l *letter) bool {
			l.done = o.cfg.GrantExpired(l.notice.Grant)
			return l.done
		})
	}
	r.deferral, r.trouble = o.send(domain, outgoing)

	var done []*letter
	for _, l := range letters {
		if !l.done && o.expired(l.notice) {
			l.done, l.lost = true, "it could not be delivered within the time that ratings count (trust.window)"
		}
		if l.done {
			done = append(done, l)
		} else if r.firstKept == 0 {
			r.firstKept = l.seq
		}
	}
	for _, err := range o.cfg.Ledger.UpdateEach(len(done), func(i int, tx *ledger.Tx) error {
		tx.UseReserve() // on a full disk, these letters would otherwise be resent for ever, and delay revocations
		tx.Delivered(domain, done[i].seq)
		if done[i].lost != "" && isRating(done[i].notice) {
			o.noteUndelivered(tx, domain, done[i])
		}
		if s := done[i].notice.GetSuspension(); done[i].lost != "" && s != nil {
			tx.Record(ledger.Entry{Time: o.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, User: s.User, Guest: true, Reason: domain +
				" was not told of the change to this guest's suspension, because it was unreachable or runs an older release: tell its operator yourself"})
		}
		if done[i].unsupported {
			o.noteUnsupportedRetraction(tx, domain)
		}
		return nil
	}) {
		if err == nil {
			r.removed++
		}
		r.trouble = cmp.Or(r.trouble, err)
	}
	if r.firstKept == 0 && r.removed == len(done) { // no letter is left to retry
		r.trouble, r.deferral = nil, nil
	}
	return r
}

func isEnd(n *pb.Notice) bool {
	_, is := n.Body.(*pb.Notice_Ended)
	return is
}

// expired reports whether a notice is too old to keep trying. It also checks the date in the grant's id,
// because a notice looks older than it is after a clock jump has been accepted.
func (o *Outbox) expired(n *pb.Notice) bool {
	now, life := o.cfg.Clock.Read().Earliest(), max(o.cfg.Window, 24*time.Hour)
	granted, _ := wire.GrantTime(n.Grant)
	return now.Sub(time.UnixMilli(n.UnixMilli)) > life && now.Sub(granted).Abs() > life
}

// send sends letters to a domain, and marks as done those that the domain accepted or permanently refused. It
// returns deferral if a letter must be sent again later, and trouble if the whole request failed.
func (o *Outbox) send(domain string, letters []*letter) (deferral, trouble error) {
	if len(letters) == 0 {
		return nil, nil
	}
	request := &pb.NoticeRequest{ReadsAgain: true}
	for _, l := range letters {
		request.Notices = append(request.Notices, l.notice)
	}
	response, err := o.cfg.Links.Notify(o.loops.Context(), domain, request)
	if err != nil || len(response.GetRefusals()) != len(letters) || len(response.Again) > len(letters) {
		return nil, cmp.Or(err, errors.New("its answer does not match the notices that were sent"))
	}
	for i, why := range response.Refusals {
		letters[i].done = !slices.Contains(response.Again, uint32(i))
		_, retracts := letters[i].notice.Body.(*pb.Notice_Retracted)
		switch {
		case !letters[i].done:
			deferral = errors.New(wire.Plain(why))
		case retracts && !response.KnowsRetractions:
			letters[i].unsupported = true
		case why != "":
			letters[i].lost = wire.Plain(why)
			o.cfg.Log.Warn("a notice was refused", "domain", domain, "grant", letters[i].notice.Grant, "reason", wire.Plain(why))
		}
	}
	return deferral, nil
}
