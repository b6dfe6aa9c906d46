// Package wire signs, verifies and validates the messages that nodes exchange. It does no I/O and reads no
// clock. docs/protocol.md describes how the messages are used, and package pb holds their protobuf form.
//
// A [Document] is a domain's whole present state of one [Kind]: either its trust vector, or its [Roster] of
// addresses and members. A [Stamp] orders the documents, and the newest replaces all others. An
// [Invitation] lets a domain join, a [Succession] passes a domain's name to a new key, and a [Voucher] is a
// home's request to a host on behalf of one of its users.
//
// Each message has a function whose name begins with Open, which verifies the signature and checks the
// content. A [Reason] says why a document was refused. The package also defines which names are valid for
// domains, users and services.
package wire

import (
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	"google.golang.org/protobuf/proto"
)

// A tag is signed with the message, so that one kind cannot pass for another.
type tag string

const (
	documentTag   tag = "troth/document"
	voucherTag    tag = "troth/voucher"
	successionTag tag = "troth/succession"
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

// opened is an envelope whose signature has been verified.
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
	return opened{signer, p.data}, Decode(p.data, m)
}
