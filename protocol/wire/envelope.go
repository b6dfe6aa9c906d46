// Package wire signs, verifies and validates the messages that nodes exchange.
// It does no I/O and reads no clock.
package wire

import (
	"errors"
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"google.golang.org/protobuf/proto"
)

// A tag is signed with the message, so that one kind cannot pass for another.
type tag string

const (
	documentTag   tag = "troth/document"
	invitationTag tag = "troth/invitation"
)

// payload adapts encoded bytes to libp2p's signed envelopes.
type payload struct {
	tag  tag
	data []byte
}

func (p *payload) Domain() string                 { return string(p.tag) }
func (p *payload) Codec() []byte                  { return []byte("/troth") }
func (p *payload) MarshalRecord() ([]byte, error) { return p.data, nil }
func (p *payload) UnmarshalRecord(b []byte) error { p.data = b; return nil }

func seal(t tag, m proto.Message, key crypto.PrivKey) ([]byte, error) {
	data, err := proto.Marshal(m)
	if err != nil {
		return nil, err
	}
	envelope, err := record.Seal(&payload{t, data}, key)
	if err != nil {
		return nil, err
	}
	return envelope.Marshal()
}

// opened is an envelope whose signature holds.
type opened struct {
	signer  peer.ID
	payload []byte
}

// unseal verifies an envelope and decodes its content into m.
func unseal(t tag, signed []byte, m proto.Message) (opened, error) {
	p := payload{tag: t}
	envelope, err := record.ConsumeTypedEnvelope(signed, &p)
	switch {
	case envelope == nil:
		return opened{}, Malformed.with("not a signed envelope")
	case err != nil || envelope.PublicKey.Type() != crypto.Ed25519:
		return opened{}, Forged.with("no valid Ed25519 signature")
	}
	// A forwarder could pad an envelope without breaking its signature.
	if canonical, err := envelope.Marshal(); err != nil || string(canonical) != string(signed) {
		return opened{}, Forged.with("the envelope was altered")
	}
	signer, err := peer.IDFromPublicKey(envelope.PublicKey)
	if err != nil {
		return opened{}, Forged.with("%v", err)
	}
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(p.data, m); err != nil {
		return opened{}, Malformed.with("%v", err)
	}
	return opened{signer, p.data}, nil
}

// Reason says why a message was refused. It is an error, and a label to count by.
type Reason string

// Reasons that lie in the message itself: no honest node forwards such a one.
const (
	Oversized  Reason = "oversized"
	Malformed  Reason = "malformed"
	Forged     Reason = "forged"
	BadName    Reason = "bad_name"
	NotANumber Reason = "not_a_number"
	BadCount   Reason = "bad_count"
	OutOfRange Reason = "out_of_range"
	Repeated   Reason = "repeated_domain"
	SelfRating Reason = "self_rating"
)

// Reasons that depend on what the receiver knows.
const (
	Unsupported Reason = "unsupported_version"
	NonMember   Reason = "non_member"
	WrongKey    Reason = "wrong_key"
	Replayed    Reason = "replayed"
	Older       Reason = "older"
	Future      Reason = "future"
	Expired     Reason = "expired"
	OverRate    Reason = "over_rate"
)

func (r Reason) Error() string { return string(r) }

func (r Reason) with(format string, args ...any) error {
	return fmt.Errorf("%w: %s", r, fmt.Sprintf(format, args...))
}

// ReasonOf returns the reason within an error of this package.
func ReasonOf(err error) Reason {
	if r, ok := errors.AsType[Reason](err); ok {
		return r
	}
	return Malformed
}
