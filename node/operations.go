package node

import (
	"context"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/doctor"
	"github.com/troth-node/troth/node/internal/nodedir"
)

// ErrExists says that Init found a node in the folder.
var ErrExists = nodedir.ErrExists

// Init makes a node's folder with the given settings, and returns its key's
// id. It keeps any file that is there, so an interrupted run can be repeated.
func Init(dir config.Dir, values []config.Value) (peer.ID, error) { return nodedir.Init(dir, values) }

// KeyOf returns the id of the domain's key in a node's folder.
func KeyOf(dir config.Dir) (peer.ID, error) { return nodedir.KeyOf(dir) }

// Backup writes a consistent copy of the node's files and ledger, while the node keeps running.
func (n *Node) Backup(to io.Writer) error {
	return n.parts.folder.Backup(to, nodedir.Contents{
		Policy: func() string { return n.parts.rulebook.Rules().Text },
		Named:  n.Config().Files(), Now: n.Now,
	})
}

// SaveBackup stores a backup in a file of mode 0600. An existing file is replaced only if the new backup is
// complete.
func SaveBackup(path string, from io.Reader) error { return nodedir.SaveBackup(path, from) }

// CopyBackup copies a backup, and returns an error at the end if it was incomplete or damaged.
func CopyBackup(to io.Writer, from io.Reader) error { return nodedir.CopyBackup(to, from) }

// Restore makes a node's folder from a backup, and returns the domain's name.
// The folder must be empty or new, and stays so if anything fails.
func Restore(dir config.Dir, backup io.ReadSeeker) (string, error) {
	return nodedir.Restore(dir, backup)
}

// RestoredFrom returns the date of the backup from which a folder was restored. It reports false once the node has run there, or if there was no restore.
func RestoredFrom(dir config.Dir) (taken time.Time, restored bool, err error) {
	return nodedir.RestoredFrom(dir)
}

// Examine checks the folder of a node that is not running, and writes nothing there.
func Examine(dir config.Dir, overrides []config.Value) contract.Findings {
	return doctor.Stopped(dir, overrides)
}

// Examine checks the running node's folder and clock, and asks each member for the time.
func (n *Node) Examine(ctx context.Context, _ contract.None) (contract.Findings, error) {
	return doctor.Running(doctor.Node{
		Domain: n.Config().Domain, Alerts: n.Journal.Alerts().Alerts,
		Dir: n.opts.Dir, Overrides: n.opts.Overrides, Ledger: n.parts.ledger, Now: n.Now(), Reach: n.parts.federation.Links.Reach(),
		ClockAlerts: n.parts.timekeeper.Alerts(), Members: n.parts.federation.Links.Clocks(ctx), Files: n.parts.reloader.Compare(),
	}), ctx.Err()
}

// AcceptClock accepts the machine's clock as right after a clock jump. From then on, ratings and log entries
// age by the new time.
func (n *Node) AcceptClock(contract.None) (contract.Clock, error) {
	return n.parts.timekeeper.Accept(n.by)
}

// Reload applies policy.yaml and the settings that can change at run time, and names the changed settings that
// need a restart. If either file is invalid, nothing changes.
func (n *Node) Reload(contract.None) (contract.Reloaded, error) { return n.parts.reloader.Reload(n.by) }

// Rotate replaces the domain's key, the grant key, or both in one change.
func (n *Node) Rotate(r contract.Rotation) (out contract.Rotated, err error) {
	if r.Key != "" && r.Key != "domain" && r.Key != "grant" {
		return out, contract.Invalid.Errorf("the key must be domain or grant, or left out for both")
	}
	var domainKey peer.ID
	commit := func(grantKey nodedir.Change) (err error) {
		if r.Key == "grant" {
			return n.parts.folder.Update(nodedir.By(n.by).And(grantKey))
		}
		domainKey, err = n.parts.federation.Rotate(nodedir.By(n.by).And(grantKey))
		return err
	}
	if r.Key == "domain" {
		err = commit(nodedir.Change{})
	} else {
		out, err = n.parts.access.Keys.Rotate(r.DropOld, commit)
	}
	if err != nil {
		return contract.Rotated{}, err
	}
	out.DomainKey = domainKey.String()
	return out, nil
}
