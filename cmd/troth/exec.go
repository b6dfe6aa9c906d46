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

// How long an outage is waited for before the command starts: by a person, and by a job that has waited in a queue.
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
			return usage("name a service and its actions, and after -- the command")
		}
		return e.run(ctx, args[:dash], args[dash:])
	})
	cmd.Args, cmd.DisableFlagsInUseLine = cobra.ArbitraryArgs, true
	cmd.Long = `Run a command with a grant in the file $BEARER_TOKEN_FILE, where grid tools look for one. The grant is renewed while the
command runs, and ends with it. With --for it stays, and the command also gets $TROTH_RENEWAL, which renews that one grant
and does nothing else. A batch job that inherits it runs "troth exec -- COMMAND", and needs no sign-in.
The command finds the service's address in $TROTH_URL, if its host has given one.

An XRootD client reads the token only when it connects. So for a storage grant, XRD_DATASERVERTTL, XRD_LOADBALANCERTTL and
XRD_TIMEOUTRESOLUTION are set to 1 unless you have set them, and the client reconnects after three seconds with no file open.
A program that never pauses for that long opens no more files once its first token has expired. Give it a --ttl that
outlasts it, up to the service's max_ttl, or have it add "?authz=" and the file's present token to each URL that it opens.`
	cmd.Example = "  troth exec data read write --object /projects/x -- xrdcp results.tar roots://data.example.org//projects/x/\n" +
		"  troth exec data read --for 2d -- sbatch job.sh"
	e.addTo(cmd, &e.request, "leave the grant standing, and let the command renew it, for this `duration`")
	cmd.Flags().StringVar(&e.request.User, "user", "", "for an operator: the `name` of the user")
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
		e.note("There is no grant yet, which is tried for %s: %v.", config.FormatDuration(patience), cause)
	})
	if refusal, refused := errors.AsType[keep.Refusal](err); refused {
		e.note("Refused: %s.", string(refusal))
		return errDenied
	} else if err != nil {
		return err
	}
	e.warnOf(g)
	if e.credential = cmp.Or(e.credential, g.Renewal); len(wanted) > 0 && e.renewFor == "" {
		defer e.giveUp(ctx, *g.ID)
	} else if e.credential == "" {
		return errors.New("the grant cannot be renewed, so there is nothing to hand on")
	} else if len(wanted) > 0 {
		e.warnOfShortRenewal(e.request, g)
		e.note("The grant %s can be renewed until %s.", *g.ID, g.RenewUntil.Local().Format(time.DateTime))
	}
	return e.runWith(ctx, g, child)
}

// prepare returns how the first token is asked for.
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
		return nil, 0, usage("name a service and its actions; or name no terms, and give a credential in TROTH_RENEWAL or --token-file, with its node in TROTH_NODE or --node")
	}
	e.node, err = login.Store("").Client(login.Login{URL: e.remoteURL(), CAFile: e.trustedCAs()})
	return e.renew, jobPatience, cmp.Or(checkURL("--node or TROTH_NODE", e.remoteURL()), err)
}

// renew asks for a new grant while there is no credential.
func (e *execution) renew(ctx context.Context) (contract.Grant, error) {
	if e.credential == "" {
		return e.node.Grant(ctx, e.request)
	}
	return e.node.Renew(ctx, e.credential)
}

// giveUp leaves a grant that it cannot end to expire: its credential ends with this process.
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
	// A signal is the command's to act on, and it may need its grant for that.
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

// environment drops BEARER_TOKEN, which tools would prefer to the file, and the address and the credential of another grant.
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
