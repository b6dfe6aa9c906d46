package ledger

import (
	"encoding/binary"
	"strings"
)

// Letter is a message that waits in the outbox.
type Letter struct {
	Seq  uint64
	Body []byte
}

// Post puts a message for a domain in the outbox.
func (tx *Tx) Post(domain string, body []byte) {
	l := tx.ledger
	s := l.state.Read(tx)
	s.Posted++
	l.stageState(tx, s)
	l.outbox.Put(tx, domain+"/"+seqKey(s.Posted), body)
}

// Delivered removes a message from the outbox.
func (tx *Tx) Delivered(domain string, seq uint64) {
	tx.ledger.outbox.Delete(tx, domain+"/"+seqKey(seq))
}

// Letters returns the oldest messages for a domain that come after a number.
func (l *Ledger) Letters(domain string, after uint64, limit int) (letters []Letter, err error) {
	err = l.outbox.ScanFrom(domain+"/", seqKey(after+1), func(key string, body []byte) bool {
		letters = append(letters, Letter{seqOf([]byte(key)), body})
		return len(letters) < limit
	})
	return letters, err
}

// Addressees counts the waiting messages by domain. It reads the whole outbox.
func (l *Ledger) Addressees() (map[string]int, error) {
	waiting := map[string]int{}
	return waiting, l.outbox.Scan("", func(key string, _ []byte) bool {
		domain, _, _ := strings.Cut(key, "/")
		waiting[domain]++
		return true
	})
}

func seqKey(seq uint64) string { return string(binary.BigEndian.AppendUint64(nil, seq)) }

func seqOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }
