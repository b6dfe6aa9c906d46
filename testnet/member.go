package testnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// invitations is the volume that the containers of a testnet share.
const invitations = "/invitations"

// The image has the testnet's policy, if there is one, as policyFile in imageFolder.
const imageFolder, policyFile = "/etc/troth", "testnet-policy.yaml"

// Member is what one container of a testnet runs.
type Member struct {
	Name    string
	Dir     config.Dir
	Nodes   int
	Traffic bool
	Options daemon.Options
	// Domains names the domain of each container, in order. If it is empty, each has the name of its container.
	Domains []string
}

// Run makes the node at its first start, federates it, and runs it until the context ends.
func (m Member) Run(ctx context.Context) error {
	names := m.Domains
	if len(names) == 0 {
		names = Names(m.Nodes)
	}
	domain := m.Name
	if i := slices.Index(Names(len(names)), m.Name); i >= 0 {
		domain = names[i]
	}
	values, err := config.FromFlags(append(briskSettings(len(names)),
		"domain="+domain, "api.listen=0.0.0.0:7401", "api.insecure=true",
		// A name outlives the container's address.
		fmt.Sprintf("mesh.announce=/dns4/%s/tcp/7400,/dns4/%[1]s/udp/7400/quic-v1", m.Name),
		"probes.hosts="+strings.Join(probedHosts(), ","),
	))
	if err != nil {
		return err
	}
	policy, _ := os.ReadFile(filepath.Join(imageFolder, policyFile)) // without one, the node has the starter policy
	if err := initNode(m.Dir, append(values, m.Options.Overrides...), string(policy)); err != nil && !errors.Is(err, node.ErrExists) {
		return err
	}
	d, err := daemon.Start(m.Dir, m.Options)
	if err != nil {
		return err
	}
	if domain == names[0] {
		err = invite(d, names[1:])
	} else if d.Status().Members == 0 {
		err = join(ctx, d)
	}
	if err == nil {
		err = m.serve(ctx, d, names)
	}
	if ctx.Err() != nil {
		err = nil
	}
	return errors.Join(err, d.Close())
}

// probedHosts lists the other containers by name, and the networks of this one, in which those names have their addresses.
func probedHosts() []string {
	hosts := []string{"node*:8080"}
	addresses, _ := net.InterfaceAddrs() // without them no service is probed
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsPrivate() {
			hosts = append(hosts, prefix.Masked().String())
		}
	}
	return hosts
}

func (m Member) serve(ctx context.Context, d *daemon.Daemon, domains []string) error {
	parts, ctx := errgroup.WithContext(ctx)
	parts.Go(func() error { return d.Wait(ctx) })
	parts.Go(func() error { return Stage{Node: d, Domains: domains, Host: m.Name, Busy: m.Traffic}.Run(ctx) })
	if m.Traffic {
		parts.Go(func() error { return Traffic(ctx, d, domains) })
	}
	return parts.Wait()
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
