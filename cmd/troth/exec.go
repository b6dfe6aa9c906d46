package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/cmd/troth/internal/keep"
	"github.com/troth-node/troth/cmd/troth/internal/login"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/config/scratch"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// These are how long exec retries for its first token while the node is down. A batch job waits longer than a person, because failing would cost its place in the queue.
const personPatience, jobPatience = 15 * time.Second, 10 * time.Minute

// execution is a run of "troth exec".
type execution struct {
	*cli
	grantFlags
	node    *client.Client
	request contract.GrantRequest
	// credential renews the grant. It is empty if the grant's host renews none.
	credential string
}

func (c *cli) execCommand() *cobra.Command {
	e := &execution{cli: c}
	var cmd *cobra.Command
	cmd = command("exec [SERVICE[@DOMAIN] ACTION...] [flags] -- COMMAND...", "Run a command with a grant, which is renewed while it runs", func(ctx context.Context, args []string) error {
		dash := cmd.ArgsLenAtDash()
		if dash < 0 || dash == len(args) || dash == 1 {
			return usage("name a service and its actions, then -- and the command to run, as in \"troth exec data read -- COMMAND\"")
		}
		return e.run(ctx, args[:dash], args[dash:])
	})
	cmd.Args, cmd.DisableFlagsInUseLine = cobra.ArbitraryArgs, true
	e.addTo(cmd, &e.request, "keep the grant valid after the command ends, and let batch jobs renew it for this `duration`")
	cmd.Flags().StringVar(&e.request.User, "user", "", "for operators: ask on behalf of the user with this `name`")
	return c.personally(cmd)
}

func (e *execution) run(ctx context.Context, wanted, command []string) error {
	child := exec.Command(command[0], command[1:]...)
	if _, err := exec.LookPath(command[0]); err != nil {
		return exit{map[bool]int{false: 127, true: 126}[errors.Is(err, os.ErrPermission)], err}
	}
	ask, patience, err := e.prepare(wanted)
	if err != nil {
		return err
	}
	g, err := keep.Obtain(ctx, ask, time.Now().Add(patience), patience/10, func(cause error) {
		e.note("There is no grant yet: %v. Troth will keep trying for %s.", cause, config.FormatDuration(patience))
	})
	if refusal, refused := errors.AsType[keep.Refusal](err); refused {
		e.note("Refused: %s", fullStop(string(refusal)))
		if len(wanted) > 0 {
			e.note("%s", afterRefusal(e.request.User))
		}
		return errDenied
	} else if err != nil {
		return err
	}
	e.warnOf(g)
	if e.credential = cmp.Or(e.credential, g.Renewal); len(wanted) > 0 && e.renewFor == "" {
		defer e.giveUp(ctx, *g.ID)
	} else if e.credential == "" {
		return errors.New("the host does not renew this grant, so --for cannot be used: leave it out, or ask the host's operator to allow renewals")
	} else if len(wanted) > 0 {
		e.warnOfShortRenewal(e.request, g)
		e.note("The grant %s can be renewed until %s.", *g.ID, g.RenewUntil.Local().Format(time.DateTime))
	}
	return e.runWith(ctx, g, child)
}

// prepare returns the function that asks for the first token, and how long to retry it during an outage.
func (e *execution) prepare(wanted []string) (_ keep.Ask, patience time.Duration, err error) {
	if len(wanted) > 0 {
		if err := e.fill(&e.request, wanted[0], wanted[1:]); err != nil {
			return nil, 0, err
		}
		e.request.RenewFor = cmp.Or(e.request.RenewFor, contract.Seconds(config.MaxRenewal.Seconds()))
		if e.node, err = e.client(); err != nil && os.Getenv("TROTH_RENEWAL") != "" {
			err = errors.Join(err, errors.New(`to use the grant that this job was given, run "troth exec -- COMMAND"`))
		}
		return e.renew, personPatience, err
	}
	if e.credential = os.Getenv("TROTH_RENEWAL"); e.tokenFile != "" {
		if e.credential, err = e.readToken(); err != nil {
			return nil, 0, err
		}
	}
	if e.credential == "" || e.remoteURL() == "" || e.request != (contract.GrantRequest{}) || e.ttl+e.renewFor != "" {
		return nil, 0, usage("name a service and its actions. To renew an earlier grant instead, put its credential in TROTH_RENEWAL or --token-file and its node in TROTH_NODE or --node, and leave out --object, --user, --ttl and --for")
	}
	e.node, err = login.Store("").Client(login.Login{URL: e.remoteURL(), CAFile: e.trustedCAs()})
	return e.renew, jobPatience, cmp.Or(checkURL("--node or TROTH_NODE", e.remoteURL()), err)
}

// renew renews the grant with its credential, or asks for a new grant if there is no credential.
func (e *execution) renew(ctx context.Context) (contract.Grant, error) {
	if e.credential == "" {
		return e.node.Grant(ctx, e.request)
	}
	return e.node.Renew(ctx, e.credential)
}

// giveUp revokes the grant. If that fails, the grant soon expires anyway, because only this process has its credential.
func (e *execution) giveUp(ctx context.Context, id string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_, _ = e.node.RevokeGrant(ctx, id)
}

func (e *execution) runWith(ctx context.Context, g contract.Grant, child *exec.Cmd) error {
	dir, remove, err := scratch.Dir("", "exec")
	if err != nil {
		return err
	}
	defer remove()
	keeper := keep.Keeper{File: filepath.Join(dir, "token"), Renew: e.renew, Say: func(format string, args ...any) { e.note("troth: "+format, args...) }}
	if err := keeper.Write(g); err != nil {
		return err
	}
	// Signals go to the command, which may need its grant while it shuts down, so they do not stop the renewals.
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var renewing sync.WaitGroup
	renewing.Go(func() { keeper.Run(ctx, g) })
	child.Env = e.environment(keeper.File, g)
	cancelWarning := e.warnOfBusyClients(g)
	status, err := keep.Run(child)
	cancelWarning()
	stop()
	if renewing.Wait(); status != 0 {
		return exit{status, cmp.Or(err, errTold)}
	}
	return err
}

// environment returns the command's environment. It drops BEARER_TOKEN, which tools would prefer to the token file,
// and any address or credential that was inherited from another grant.
func (e *execution) environment(tokenFile string, g contract.Grant) []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "BEARER_TOKEN=") || strings.HasPrefix(v, "TROTH_URL=") || e.request.Service != "" && strings.HasPrefix(v, "TROTH_RENEWAL=")
	})
	env = append(env, "BEARER_TOKEN_FILE="+tokenFile, "TROTH_GRANT="+*g.ID)
	env = append(env, xrootdEnvironment(g)...)
	if g.URL != "" {
		env = append(env, "TROTH_URL="+g.URL)
	}
	if e.renewFor == "" {
		return env
	}
	caFile := e.trustedCAs()
	if l, _, _ := e.remembered(); l != nil { // it has been read before
		caFile = cmp.Or(caFile, l.CAFile)
	}
	if absolute, err := filepath.Abs(caFile); caFile != "" && err == nil {
		env = append(env, "TROTH_CA_FILE="+absolute)
	}
	return append(env, "TROTH_RENEWAL="+e.credential, "TROTH_NODE="+e.node.URL())
}
