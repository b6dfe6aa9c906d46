// Package testnet runs local federations of real nodes, for trying troth out and for tests.
// docs/testnets.md shows how to use them.
//
// [Up] starts a [Net], whose nodes all run in this process on loopback. [Compose] runs each node in a
// Docker container instead, where the container's program is a [Member]. [Traffic] generates sample
// requests and ratings. A [Stage] gives a node a small web service and some honest users, and [Play] makes
// it act out a [Scenario], such as an outage or a lying domain.
package testnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/config/scratch"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
	"github.com/troth-node/troth/protocol/trust"
)

// MaxNodes bounds a testnet.
const MaxNodes = 500

// memoryPerNode is enough for each of up to 200 nodes that all deal with each other. In a larger
// federation, each node needs more.
const memoryPerNode = 9 << 20

// Options describe a testnet.
type Options struct {
	// Dir is where each node gets a folder. If it is empty, a temporary one is made.
	Dir     string
	Domains []string
	// Settings apply to every node.
	Settings []config.Value
	Log      io.Writer
	Version  string
	// Firewalled is how many nodes, counted from the last, act as if behind a firewall. No other node can dial
	// them.
	Firewalled int
	// Policy is the text of every node's policy. If it is empty, they have the starter policy.
	Policy string
}

// Net is a federation in this process, on loopback.
type Net struct {
	// Nodes are in the order of Options.Domains. The first has invited the others.
	Nodes []*daemon.Daemon
	made  []string // the folders to remove
	// removeDir removes the temporary folder, if one was made.
	removeDir func()
	limit     int64 // the process's limit of memory before, if Up has set one
}

// Names returns the names node1 to nodeN.
func Names(n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint("node", i+1)
	}
	return names
}

// closedPort is what a node behind a testnet's firewall announces.
const closedPort = "/ip4/127.0.0.1/tcp/1"

func checkFirewalled(firewalled, nodes int) error {
	if firewalled < 0 || firewalled >= nodes {
		return fmt.Errorf("of %d nodes, 0 to %d can be behind a firewall, because the first node must be reachable to invite the others", nodes, nodes-1)
	}
	return nil
}

// Up starts a federation, and returns once every node has heard every other.
func Up(ctx context.Context, opts Options) (*Net, error) {
	if n := len(opts.Domains); n < 1 || n > MaxNodes {
		return nil, fmt.Errorf("a testnet has 1 to %d nodes, not %d", MaxNodes, n)
	}
	if err := checkFirewalled(opts.Firewalled, len(opts.Domains)); err != nil {
		return nil, err
	}
	n := &Net{}
	// The collector would let the heap double, which for so many nodes is gigabytes.
	if size := int64(len(opts.Domains)); size >= 100 && debug.SetMemoryLimit(-1) == math.MaxInt64 {
		n.limit = debug.SetMemoryLimit(size * memoryPerNode * max(size, 200) / 200)
	}
	if err := n.up(ctx, opts); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Net) up(ctx context.Context, opts Options) (err error) {
	if opts.Dir == "" {
		if opts.Dir, n.removeDir, err = scratch.Dir("", "testnet"); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(opts.Dir, 0o700); err != nil {
		return err
	}
	for _, domain := range opts.Domains {
		if err := errors.Join(ctx.Err(), n.start(domain, opts)); err != nil {
			return err
		}
	}
	for _, joiner := range n.Nodes[1:] {
		invitation, err := n.Nodes[0].Members.Invite(contract.InviteRequest{Domain: joiner.Config().Domain})
		if err != nil {
			return err
		}
		if _, err := joiner.Members.Join(ctx, contract.JoinRequest{Token: invitation.Token}); err != nil {
			return err
		}
	}
	return n.Converge(ctx)
}

// folderOf returns the folder of a domain's node.
func folderOf(dir, domain string) string {
	if strings.Trim(domain, ".") == "" {
		domain = "+" + domain
	}
	return filepath.Join(dir, domain)
}

// briskSettings returns settings with which a small testnet notices in seconds what a real federation
// notices in minutes.
func briskSettings(nodes int) []string {
	slower := 1 + nodes/10
	return []string{fmt.Sprintf("probes.interval=%ds", slower*slower), fmt.Sprintf("mesh.unreachable_after=%ds", 15*slower)}
}

// initNode is node.Init with a policy, unless that is empty.
func initNode(dir config.Dir, values []config.Value, policy string) error {
	if _, err := node.Init(dir, values); err != nil || policy == "" {
		return err
	}
	return os.WriteFile(dir.Path(config.PolicyFile), []byte(policy), 0o600)
}

func (n *Net) start(domain string, opts Options) error {
	dir := folderOf(opts.Dir, domain)
	if err := os.Mkdir(dir, 0o700); err != nil {
		return fmt.Errorf("%w: a testnet starts from nothing, so remove it or use another --dir", err)
	}
	n.made = append(n.made, dir)
	values, err := config.FromFlags(append(briskSettings(len(opts.Domains)), "probes.hosts=127.0.0.1"))
	if err != nil {
		return err
	}
	set := func(key, text string) { values = append(values, config.Value{Key: key, Text: text, From: "testnet"}) }
	set("mesh.listen", "/ip4/127.0.0.1/tcp/0")
	set("api.listen", "127.0.0.1:0")
	set("log.level", "warn")
	set("ledger.buffer_mb", "1")
	if len(n.Nodes) >= len(opts.Domains)-opts.Firewalled {
		set("mesh.announce", closedPort)
	}
	values = append(values, opts.Settings...)
	set("domain", domain)
	if err := initNode(config.Dir(dir), values, opts.Policy); err != nil {
		return err
	}
	d, err := daemon.Start(config.Dir(dir), daemon.Options{Log: opts.Log, Version: opts.Version})
	if err == nil {
		n.Nodes = append(n.Nodes, d)
	}
	return err
}

// Dir returns the folder that holds the nodes' folders.
func (n *Net) Dir() string { return filepath.Dir(string(n.Nodes[0].Dir)) }

// OpenStages runs a Stage for each node, and returns once all are ready to play scenarios. The stages stop
// when the context ends, and the returned function waits until they have.
func (n *Net) OpenStages(ctx context.Context, busy bool) (wait func() error) {
	var domains []string
	for _, d := range n.Nodes {
		domains = append(domains, d.Config().Domain)
	}
	stages, ctx := errgroup.WithContext(ctx)
	for _, d := range n.Nodes {
		stages.Go(func() error { return Stage{Node: d, Domains: domains, Busy: busy}.Run(ctx) })
	}
	_ = await(ctx, func() bool { return len(NodesIn(n.Dir())) >= len(n.Nodes) }) // if one has failed, wait says why
	return stages.Wait
}

// Node returns the node of a domain, or nil.
func (n *Net) Node(domain string) *daemon.Daemon {
	if i := slices.IndexFunc(n.Nodes, func(d *daemon.Daemon) bool { return d.Config().Domain == domain }); i >= 0 {
		return n.Nodes[i]
	}
	return nil
}

// Rate gives each node the ratings whose source it is.
func (n *Net) Rate(ratings []contract.Rating) error {
	own := map[string][]contract.Rating{}
	for _, r := range ratings {
		own[r.Source] = append(own[r.Source], r)
	}
	var rating errgroup.Group
	for _, d := range n.Nodes {
		rating.Go(func() error {
			for batch := range slices.Chunk(own[d.Config().Domain], contract.MaxBatch) {
				if result, err := d.Ingest.Ratings(contract.Ratings{Ratings: batch}); err != nil {
					return err
				} else if result.Rejected > 0 {
					return fmt.Errorf("%s rejected a rating: %s", d.Config().Domain, result.Faults[0].Cause)
				}
			}
			return nil
		})
	}
	return rating.Wait()
}

// Converge waits until each node's view holds the present vector of every other.
func (n *Net) Converge(ctx context.Context) error {
	for _, author := range n.Nodes {
		domain, own := author.Config().Domain, trust.Pack(author.Trust.Own().Entries)
		for _, d := range n.Nodes {
			if holds(d, domain, own) {
				continue
			}
			if err := await(ctx, func() bool {
				own = trust.Pack(author.Trust.Own().Entries) // dealings may have left the window
				return holds(d, domain, own)
			}); err != nil {
				return fmt.Errorf("%s has not received the latest report of %s: %w", d.Config().Domain, domain, err)
			}
		}
	}
	return nil
}

// Deliver waits until every outbox is empty.
func (n *Net) Deliver(ctx context.Context) error {
	for _, d := range n.Nodes {
		if err := await(ctx, func() bool { return d.Status().Outbox == 0 }); err != nil {
			return fmt.Errorf("%s has not delivered all its queued messages: %w", d.Config().Domain, err)
		}
	}
	return nil
}

// holds reports whether a node's view holds a vector.
func holds(d *daemon.Daemon, domain string, entries trust.Packed) bool {
	view := d.Trust.Latest()
	_, heard := view.Recommender(domain)
	return (heard || domain == view.Observer().Domain) && view.Heard().Packed(domain).Equal(entries)
}

// await returns once a condition holds, or with an error after five minutes.
func await(ctx context.Context, holds func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for !holds() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
		}
	}
	return nil
}

// Close stops the nodes and removes their folders.
func (n *Net) Close() error {
	errs := make([]error, len(n.Nodes))
	var closing sync.WaitGroup
	for i, d := range n.Nodes {
		closing.Go(func() { errs[i] = d.Close() })
	}
	closing.Wait()
	if n.limit > 0 {
		debug.SetMemoryLimit(n.limit)
	}
	for _, dir := range n.made {
		errs = append(errs, os.RemoveAll(dir))
	}
	if n.removeDir != nil {
		n.removeDir()
	}
	return errors.Join(errs...)
}
