package testnet

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// invitations is the volume that the containers of a testnet share.
const invitations = "/invitations"

// Member is what one container of a testnet runs.
type Member struct {
	Name    string
	Dir     config.Dir
	Nodes   int
	Traffic bool
	Options daemon.Options
}

// Run makes the node at its first start, federates it, and runs it until the context ends.
func (m Member) Run(ctx context.Context) error {
	values, err := config.FromFlags([]string{
		"domain=" + m.Name, "api.listen=0.0.0.0:7401", "api.insecure=true",
		// A name outlives the container's address.
		fmt.Sprintf("mesh.announce=/dns4/%s/tcp/7400,/dns4/%[1]s/udp/7400/quic-v1", m.Name),
	})
	if err != nil {
		return err
	}
	if _, err := node.Init(m.Dir, append(values, m.Options.Overrides...)); err != nil && !errors.Is(err, node.ErrExists) {
		return err
	}
	d, err := daemon.Start(m.Dir, m.Options)
	if err != nil {
		return err
	}
	names := Names(m.Nodes)
	if m.Name == names[0] {
		err = invite(d, names[1:])
	} else if d.Status().Members == 0 {
		err = join(ctx, d)
	}
	if err == nil && m.Traffic {
		err = Traffic(ctx, d, names)
	}
	if err == nil || ctx.Err() != nil {
		err = d.Wait(ctx)
	}
	return errors.Join(err, d.Close())
}

func invite(d *daemon.Daemon, names []string) error {
	known := map[string]bool{}
	for _, other := range d.Members.List().Domains {
		known[other.Domain] = true
	}
	for _, name := range names {
		if known[name] {
			continue
		}
		in, err := d.Members.Invite(contract.InviteRequest{Domain: name})
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(invitations, name), []byte(in.Token), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func join(ctx context.Context, d *daemon.Daemon) (failed error) {
	path := filepath.Join(invitations, d.Config().Domain)
	if err := await(ctx, func() bool {
		var token []byte
		if token, failed = os.ReadFile(path); failed == nil {
			_, failed = d.Members.Join(ctx, contract.JoinRequest{Token: string(token)})
		}
		return failed == nil
	}); err != nil {
		return errors.Join(err, failed)
	}
	return os.Remove(path)
}
