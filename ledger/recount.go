package ledger

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"github.com/troth-node/troth/protocol/trust"
)

// Recount rebuilds one party's window from the journal, as is needed after a retraction. It stays empty for
// a kind of party that has no window.
type Recount struct {
	ledger *Ledger
	at     windowKey
	window window
}

// NewRecount returns a recount that holds no entry yet.
func (l *Ledger) NewRecount(p Party) *Recount {
	at, _ := l.windowOf(p)
	return &Recount{ledger: l, at: at}
}

func (l *Ledger) windowOf(p Party) (windowKey, bool) {
	table := map[PartyKind]*Resident[window]{PartnerParty: l.Partners.table, UserParty: l.UserWindows.table, ServiceParty: l.ServiceWindows.table}[p.Kind]
	return windowKey{table, p.Name}, table != nil
}

// Take adds the next entry.
func (r *Recount) Take(e Entry) {
	for at := range r.ledger.effects(&e) {
		if at == r.at {
			r.window = r.window.with(r.ledger.opts.Params, at, &e)
		}
	}
}

// Window returns the window of the entries so far.
func (r *Recount) Window() trust.Window { return r.window.Window }

// Link returns the link of the entries so far, if the party is a partner.
func (r *Recount) Link() trust.Link { return r.window.Link }

// Store replaces the party's window with the rebuilt one. Every entry that tx can see must have been passed
// to Take.
func (r *Recount) Store(tx *Tx) {
	r.window.Seq = r.ledger.state.Read(tx).Last
	r.at.table.Put(tx, r.at.key, r.window)
}

// Reader reads the journal's entries about some parties, and may read other entries too. It visits each
// entry once, in order, with its amendment applied.
type Reader struct {
	ledger *Ledger
	visit  func(Entry)
	// subjects is nil if the index cannot find all the entries.
	subjects []subject
	read     uint64
}

// maxIndexed is the count of subjects up to which the index is worth asking.
const maxIndexed = 5000

// NewReader returns a reader that starts with the oldest entry.
func (l *Ledger) NewReader(parties []Party, visit func(Entry)) *Reader {
	r := &Reader{ledger: l, visit: visit}
	if len(parties) > maxIndexed || slices.ContainsFunc(parties, func(p Party) bool { return p.Kind == ServiceParty }) {
		return r
	}
	for _, p := range parties {
		s := subject{"u", p.Name}
		if p.Kind != UserParty {
			s.kind = "d"
			s.name, _, _ = strings.Cut(p.Name, "/")
		}
		if !slices.Contains(r.subjects, s) {
			r.subjects = append(r.subjects, s)
		}
	}
	return r
}

// Read visits the unread entries, up to the last one that is committed.
func (r *Reader) Read(ctx context.Context) error {
	l := r.ledger
	return l.db.View(func(txn *badger.Txn) error {
		head, _, err := get[state](txn, stateKey)
		if err != nil {
			return err
		}
		amendments, err := l.amendmentsAfter(txn, r.read)
		if err != nil {
			return err
		}
		err = r.pages(txn, func(key string, page storedPage) bool {
			for _, e := range numbered(key, page) {
				if e.Seq > r.read {
					r.read = e.Seq
					r.visit(amendments[e.Seq].Apply(e))
				}
			}
			return ctx.Err() == nil
		})
		r.read = max(r.read, head.Last)
		return cmp.Or(err, ctx.Err())
	})
}

// pages visits the pages that may hold unread entries. It uses the index only for the first Read, because
// later reads cover few pages.
func (r *Reader) pages(txn *badger.Txn, visit func(key string, page storedPage) bool) error {
	l := r.ledger
	if r.subjects == nil || r.read > 0 {
		return l.journal.scan(txn, "", pageKey(max(r.read, pageEntries)-pageEntries, 0), visit)
	}
	keys := map[string]bool{}
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte(l.index.prefix)})
	defer it.Close()
	for _, s := range r.subjects {
		prefix := []byte(l.index.prefix + s.prefix())
		for it.Seek(prefix); it.ValidForPrefix(prefix); it.Next() {
			keys[pageKey(pageOf(it.Item().Key()))] = true
		}
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		page, _, err := get[storedPage](txn, l.journal.prefix+key)
		if err != nil || !visit(key, page) {
			return err
		}
	}
	return nil
}

// Finish visits the remaining entries, including the uncommitted ones that tx can see. It runs on the
// writer and blocks other writes, so call Read just before.
func (r *Reader) Finish(tx *Tx) error {
	if err := r.Read(context.Background()); err != nil {
		return err
	}
	for _, pending := range slices.Concat(tx.group.entries, tx.entries) {
		if pending.seq <= r.read {
			continue
		}
		var e Entry
		if err := decoder.Unmarshal(pending.data, &e); err != nil {
			return err
		}
		e.Seq, e.Time, r.read = pending.seq, e.Time.Add(e.Leap), pending.seq
		r.visit(e)
	}
	return nil
}
