package wire

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Limits of a document.
const (
	Version         = 1
	MaxDocumentSize = 1_040_000 // leaves room for GossipSub's framing in 1 MiB
	MaxEntries      = 10_000
	// MaxClockSkew is how far ahead of the receiver's clock a message may be dated.
	MaxClockSkew = 5 * time.Minute
)

// Kind tells a domain's two documents apart.
type Kind string

// The kinds of document.
const (
	KindVector Kind = "vector"
	KindRoster Kind = "roster"
)

// Stamp orders the documents of one domain and kind. The zero Stamp is the oldest.
type Stamp struct {
	Generation uint32
	Sequence   uint64
	Hash       [16]byte
}

// After reports whether s is newer than other.
func (s Stamp) After(other Stamp) bool {
	return cmp.Or(
		cmp.Compare(s.Generation, other.Generation),
		cmp.Compare(s.Sequence, other.Sequence),
		bytes.Compare(s.Hash[:], other.Hash[:]),
	) > 0
}

// Proto returns the stamp as it is sent.
func (s Stamp) Proto() *pb.Stamp {
	if s == (Stamp{}) {
		return nil
	}
	return &pb.Stamp{Generation: s.Generation, Sequence: s.Sequence, Hash: s.Hash[:]}
}

// StampOf is the inverse of Stamp.Proto.
func StampOf(m *pb.Stamp) Stamp {
	s := Stamp{Generation: m.GetGeneration(), Sequence: m.GetSequence()}
	copy(s.Hash[:], m.GetHash())
	return s
}

// Document is a domain's whole present state of one kind, so the newest
// replaces all others and any peer can pass it on.
type Document struct {
	Kind   Kind
	Domain string
	Stamp
	Time    time.Time
	Entries trust.Packed // of a vector, sorted by name
	Roster  Roster       // of a roster
	Signer  peer.ID      // set by OpenDocument, as is the hash
	// Probes holds, in a vector, the results of the domain's probes. Pass them through FitProbeResults first,
	// so that the document is not too large.
	Probes []ProbeResult
}

// Sign encodes and signs the document.
func (d Document) Sign(key crypto.PrivKey) ([]byte, error) {
	m := &pb.Document{Version: Version, Domain: d.Domain, Generation: d.Generation, Sequence: d.Sequence, UnixMilli: d.Time.UnixMilli()}
	if d.Kind == KindVector {
		v := vectorProto(d.Entries)
		v.Probes = probeResultsProto(d.Probes)
		m.Body = &pb.Document_Vector{Vector: v}
	} else {
		m.Body = &pb.Document_Roster{Roster: d.Roster.proto()}
	}
	return seal(documentTag, m, key)
}

// OpenDocument verifies a signed document, and checks everything that can be checked without knowing its
// author. Every error wraps a Reason.
func OpenDocument(signed []byte) (Document, error) {
	if len(signed) > MaxDocumentSize {
		return Document{}, Oversized.with("%d bytes", len(signed))
	}
	var m pb.Document
	env, err := unseal(documentTag, signed, &m)
	switch {
	case err != nil:
		return Document{}, err
	case m.Version != Version || m.Body == nil:
		return Document{}, Unsupported.with("version %d", m.Version)
	case !validDomain(m.Domain):
		return Document{}, BadName.with("%.100q", m.Domain)
	}
	hash := sha256.Sum256(env.payload)
	d := Document{
		Domain: m.Domain, Signer: env.signer, Time: time.UnixMilli(m.UnixMilli),
		Stamp: Stamp{m.Generation, m.Sequence, [16]byte(hash[:16])},
	}
	if v := m.GetVector(); v != nil {
		d.Kind = KindVector
		if d.Entries, err = openVector(m.Domain, d.Time, v); err == nil {
			d.Probes, err = openProbeResults(v.Probes)
		}
	} else {
		d.Kind = KindRoster
		d.Roster, err = openRoster(m.GetRoster(), Identity{d.Domain, d.Signer, d.Generation})
	}
	if err != nil {
		return Document{}, err
	}
	return d, nil
}

// Supersedes returns nil if the document should replace the one that the node holds, whose stamp is held.
// Otherwise it returns the Reason for refusing it.
func (d Document) Supersedes(held Stamp, now time.Time, window time.Duration) error {
	switch {
	case d.Stamp == held:
		return Replayed
	case !d.After(held):
		return Older
	case d.Time.After(now.Add(MaxClockSkew)):
		return Future
	case d.Stale(now, window):
		return Expired
	}
	return nil
}

// Stale reports whether the document is a vector older than the window.
func (d Document) Stale(now time.Time, window time.Duration) bool {
	return d.Kind == KindVector && d.Time.Before(now.Add(-window))
}
