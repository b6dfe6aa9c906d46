// Package keep runs a command with a grant, and renews the grant while the command runs, for "troth exec".
//
// [Obtain] gets a token, and retries while the node is down. A [Keeper] writes the token to a file and replaces it
// before it expires. [Run] runs the command and passes signals on to it. A [Refusal] is final, and is never retried.
package keep

import (
	"context"
	"errors"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/private"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// Ask asks a node for a token of the grant.
type Ask func(context.Context) (contract.Grant, error)

// Refusal is the node's reason for refusing the grant. Unlike an outage, it is not worth retrying.
type Refusal string

func (r Refusal) Error() string { return string(r) }

const (
	askTimeout          = 30 * time.Second
	firstWait, longWait = 250 * time.Millisecond, 30 * time.Second
)

// Obtain asks until it gets a token or a refusal, or the deadline passes. It calls outage for the first temporary failure only.
func Obtain(ctx context.Context, ask Ask, deadline time.Time, maxWait time.Duration, outage func(error)) (contract.Grant, error) {
	for wait, tries := firstWait, 0; ; wait, tries = min(2*wait, maxWait), tries+1 {
		g, passes, err := once(ctx, ask)
		if !passes || ctx.Err() != nil || time.Now().After(deadline) {
			return g, err
		} else if tries == 0 {
			outage(err)
		}
		if !sleepUntil(ctx, time.Now().Add(wait)) {
			return g, ctx.Err()
		}
	}
}

// once asks a single time. passes is true if the error is temporary.
func once(ctx context.Context, ask Ask) (_ contract.Grant, passes bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	g, err := ask(ctx)
	switch code := contract.CodeOf(err); {
	case err != nil:
		return g, code == contract.Unavailable || code == contract.Internal, err
	case g.Retry:
		return g, true, errors.New(g.Reason)
	case !g.Allowed || g.Token == nil || g.ID == nil:
		return g, false, Refusal(g.Reason)
	}
	return g, false, nil
}

// sleepUntil waits until a time, and returns false if the context ends first. It also watches the wall clock,
// because the monotonic clock stops while a laptop sleeps.
func sleepUntil(ctx context.Context, until time.Time) bool {
	for ctx.Err() == nil && time.Now().Before(until) && time.Now().Round(0).Before(until.Round(0)) {
		select {
		case <-ctx.Done():
		case <-time.After(min(time.Until(until), 5*time.Second)):
		}
	}
	return ctx.Err() == nil
}

// Keeper renews a grant, and writes each token to a file.
type Keeper struct {
	File  string
	Renew Ask
	// Say tells the user of an outage, its end, and the end of the renewals.
	Say func(format string, args ...any)
}

// Write puts a token where the command finds it.
func (k Keeper) Write(g contract.Grant) error { return private.Write(k.File, []byte(*g.Token+"\n")) }

// Run renews the grant halfway through each token's life, until a renewal is refused, the grant can be renewed no longer, or the context ends.
func (k Keeper) Run(ctx context.Context, g contract.Grant) {
	for {
		life := time.Duration(float64(max(1, g.ExpiresIn)) * float64(time.Second))
		expires, retried := time.Now().Add(life), false
		if !sleepUntil(ctx, time.Now().Add(life/2)) {
			return
		} else if g.Expires != nil && g.Expires.Equal(g.RenewUntil) {
			k.Say("The grant cannot be renewed again, and expires at %s.", expires.Format(time.TimeOnly))
			return
		}
		next, err := Obtain(ctx, k.renewAndWrite, time.Now().Add(config.MaxRenewal), min(max(firstWait, life/8), longWait), func(cause error) {
			retried = true
			k.Say("The grant could not be renewed, and troth will keep trying: %v.", cause)
		})
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			k.Say("The grant can no longer be renewed, and its token expires by %s: %v.", expires.Format(time.TimeOnly), err)
			return
		case retried:
			k.Say("The grant is being renewed again.")
		}
		g = next
	}
}

// renewAndWrite renews the grant and writes its token. A failure to write counts as an outage, and so is retried.
func (k Keeper) renewAndWrite(ctx context.Context) (contract.Grant, error) {
	g, err := k.Renew(ctx)
	if err == nil && g.Allowed && g.Token != nil {
		err = k.Write(g)
	}
	return g, err
}
