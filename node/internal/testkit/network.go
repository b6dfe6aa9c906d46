package testkit

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/internal/pace"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Network stands in for the parts that reach other domains. Every domain is fully trusted, and grants whatever it is asked for.
type Network struct {
	// Asked, if it is set, runs while the request for a grant is at the other domain.
	Asked func(grant string)
	// Posted holds the notices that have been committed to the outbox.
	Posted []*pb.Notice
}

// Recomputations returns 0, because the trust never changes.
func (*Network) Recomputations() uint64 { return 0 }

// Standing returns full trust.
func (*Network) Standing(string, time.Time) trust.Standing { return trust.Standing{}.Pin(1) }

// Post adds a notice to Posted once the change is committed.
func (n *Network) Post(tx *ledger.Tx, _ string, notice *pb.Notice) error {
	tx.OnCommit(func() { n.Posted = append(n.Posted, notice) })
	return nil
}

// Sign signs a voucher with a new key.
func (*Network) Sign(v wire.Voucher) ([]byte, error) {
	key, _, _ := crypto.GenerateEd25519Key(nil)
	return v.Sign(key)
}

// Ask answers a request for a grant with one that lasts ten minutes.
func (n *Network) Ask(_ context.Context, host string, r *pb.Request) (*pb.Response, error) {
	v, err := wire.OpenVoucher(r.GetGrant().Voucher, host, pace.Now())
	if n.Asked != nil {
		n.Asked(v.Grant)
	}
	return &pb.Response{Body: &pb.Response_Grant{Grant: &pb.GrantResponse{Token: "a.b.c", Weight: 1, ExpiresUnix: pace.Now().Unix() + 600}}}, err
}
