// Troth runs one domain's node of a trust federation, and is the command-line client of that node.
// docs/commands.md describes every command.
//
// newRoot builds the tree of commands. Each command is made by a method of cli, which holds the common
// flags and the output streams. Most commands use asking: they send one request through node/client,
// and print the reply as text, JSON or CSV. The long help of all commands is in help.txt.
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

// errTold is the error of an exit whose cause has already been printed, so that main prints nothing more.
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
	if !ok { // the error comes from cobra, which only rejects wrong usage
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

// newRoot returns the tree of all commands.
func newRoot(c *cli) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:     "troth",
		Short:   "Share services between organisations, with access that follows how users behave",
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
	section("Use services", c.loginCommand(), c.whoamiCommand(), c.findCommand(), c.execCommand(), c.logoutCommand())
	section("Run a node", c.initCommand(), c.runCommand(), c.statusCommand(), c.reloadCommand(), c.doctorCommand(), c.backupCommand(), c.restoreCommand(), c.keyCommand(), c.clockCommand())
	section("Federate", c.inviteCommand(), c.joinCommand(), c.leaveCommand(), c.domainCommand(), c.trustCommand(), c.uiCommand())
	section("Control access", c.policyCommand(), c.userCommand(), c.guestCommand(), c.serviceCommand(), c.tokenCommand(),
		c.grantCommand(), c.checkCommand(), c.revokeCommand(), c.feedbackCommand(), c.incidentCommand(), c.retractCommand(), c.logCommand(), c.alertsCommand())
	section("Work with logs, servers and Slurm", c.ingestCommand(), c.collectCommand(), c.replayCommand(), c.offerCSV(c.reportCommand()), c.slurmCommand())
	section("Try it", c.demoCommand(), c.testnetCommand(), c.simCommand())
	root.AddCommand(c.versionCommand())
	addHelp(root, helpEntries())
	return root
}
