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

// letter is a notice in the outbox, during one delivery.
type letter struct {
	seq    uint64
	notice *pb.Notice
	// done says that it is to leave the outbox.
	done bool
	// unheeded says that it is a retraction, and the domain too old to know those.
	unheeded bool
	// lost says why it leaves the outbox without having been taken.
	lost string
}

// result is what became of a page of letters.
type result struct {
	removed int
	// more says that the page was full.
	more bool
	// last is the number of the last letter, and firstKept that of the first that stays. Either is 0 for none.
	last, firstKept uint64
	// trouble is why the page must be sent again, and deferral why one of its letters must.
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
		} else if member || isEnd(l.notice) { // a block holds back ratings, but not the end of a grant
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
		tx.UseReserve() // or the same letters would be sent for ever, ahead of those that end grants
		tx.Delivered(domain, done[i].seq)
		if done[i].lost != "" && isRating(done[i].notice) {
			o.noteUndelivered(tx, domain, done[i])
		}
		if s := done[i].notice.GetSuspension(); done[i].lost != "" && s != nil {
			tx.Record(ledger.Entry{Time: o.cfg.Clock.Now(), Kind: ledger.KindAlert, Domain: domain, User: s.User, Guest: true, Reason: domain +
				" was not told of the change to this guest's suspension, because it was unreachable or runs an older release: tell its operator yourself"})
		}
		if done[i].unheeded {
			o.noteUnheeded(tx, domain)
		}
		return nil
	}) {
		if err == nil {
			r.removed++
		}
		r.trouble = cmp.Or(r.trouble, err)
	}
	if r.firstKept == 0 && r.removed == len(done) { // nothing is left to be troubled about
		r.trouble, r.deferral = nil, nil
	}
	return r
}

func isEnd(n *pb.Notice) bool {
	_, is := n.Body.(*pb.Notice_Ended)
	return is
}

// expired also goes by the date in the grant's id, since a notice looks older than it is once a leap of the clock is accepted.
func (o *Outbox) expired(n *pb.Notice) bool {
	now, life := o.cfg.Clock.Read().Earliest(), max(o.cfg.Window, 24*time.Hour)
	granted, _ := wire.GrantTime(n.Grant)
	return now.Sub(time.UnixMilli(n.UnixMilli)) > life && now.Sub(granted).Abs() > life
}

// send marks as done the letters that the domain has taken, or refused for good. It returns
// why one of them must be sent again, and why the request as a whole has failed.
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
			letters[i].unheeded = true
		case why != "":
			letters[i].lost = wire.Plain(why)
			o.cfg.Log.Warn("a notice was refused", "domain", domain, "grant", letters[i].notice.Grant, "reason", wire.Plain(why))
		}
	}
	return deferral, nil
}
