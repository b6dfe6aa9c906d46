// Troth runs one domain's node of a trust federation, and talks to it.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	_ "time/tzdata" // for --timezone in an image that holds nothing else

	"github.com/spf13/cobra"
)

// Exit statuses.
const (
	exitFailed = 1
	exitUsage  = 2
	exitDenied = 3
)

// exit is an error with the status to exit with.
type exit struct {
	status int
	error
}

// errTold stands in an exit for a cause that the user has been told already.
var errTold = errors.New("see above")

func usage(format string, args ...any) error { return exit{exitUsage, fmt.Errorf(format, args...)} }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	cmd, err := newRoot(&cli{out: os.Stdout, log: os.Stderr}).ExecuteContextC(ctx)
	if err == nil {
		return
	}
	e, ok := errors.AsType[exit](err)
	if !ok { // it is cobra's own
		e.status = exitUsage
	}
	if !errors.Is(e.error, errTold) {
		fmt.Fprintln(os.Stderr, "troth:", safeLines(err.Error()))
	}
	if e.status == exitUsage && !errors.Is(e.error, errTold) {
		fmt.Fprintf(os.Stderr, "Usage: %s\nRun \"%s --help\" for more.\n", cmd.UseLine(), cmd.CommandPath())
	}
	os.Exit(e.status)
}

func newRoot(c *cli) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:     "troth",
		Short:   "Trust between domains that share services, computed from how they behave",
		Example: "  troth demo\n  troth init --domain alpha && troth run",
		Version: buildVersion(), SilenceErrors: true, SilenceUsage: true,
	}
	c.addFlags(root)
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Use services", c.loginCommand(), c.whoamiCommand(), c.execCommand(), c.logoutCommand())
	section("Run a node", c.initCommand(), c.runCommand(), c.statusCommand(), c.reloadCommand(), c.doctorCommand(), c.backupCommand(), c.restoreCommand(), c.keyCommand(), c.clockCommand())
	section("Federate", c.inviteCommand(), c.joinCommand(), c.leaveCommand(), c.domainCommand(), c.trustCommand(), c.uiCommand())
	section("Authorize", c.policyCommand(), c.userCommand(), c.guestCommand(), c.serviceCommand(), c.tokenCommand(), c.findCommand(),
		c.grantCommand(), c.checkCommand(), c.revokeCommand(), c.feedbackCommand(), c.incidentCommand(), c.retractCommand(), c.logCommand(), c.alertsCommand())
	section("Files, servers and Slurm", c.ingestCommand(), c.collectCommand(), c.replayCommand(), c.offerCSV(c.reportCommand()), c.slurmCommand())
	section("Try it", c.demoCommand(), c.testnetCommand(), c.simCommand())
	root.AddCommand(c.versionCommand())
	return root
}
