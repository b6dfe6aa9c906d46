package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/troth-node/troth/cmd/troth/internal/xrootd"
	"github.com/troth-node/troth/node/contract"
)

// collection is a run of "troth collect xrootd".
type collection struct {
	*cli
	service, listen string
	from            []string

	node      *patientNode
	collector *xrootd.Collector
	// run identifies this run's reports, and reported numbers them, so that the node counts a resent report only once.
	run      string
	reported uint64
	tally    contract.Ingested
}

func (c *cli) collectCommand() *cobra.Command {
	col := &collection{cli: c}
	cmd := command("xrootd [flags] [-- COMMAND...]", "Count what XRootD reports against a service's budget", col.collect)
	cmd.Args, cmd.DisableFlagsInUseLine = cobra.ArbitraryArgs, true
	f := cmd.Flags()
	f.StringVar(&col.service, "service", "", "the `name` of the service (default the token's service, or the only service with a budget)")
	f.StringVar(&col.listen, "listen", "127.0.0.1:9930", "the UDP `address` to which xrootd.monitor sends")
	f.StringSliceVar(&col.from, "from", []string{"127.0.0.1", "::1"}, "the `addresses` or ranges of the servers; packets from any other are dropped")
	return group("collect", "Count the use of a service from its server's reports", cmd)
}

func parseSenders(texts []string) (senders []netip.Prefix, _ error) {
	for _, text := range texts {
		sender, err := netip.ParsePrefix(text)
		if address, notAddress := netip.ParseAddr(text); notAddress == nil {
			sender, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			return nil, usage("--from: %q is neither an address nor a range such as 10.1.0.0/16", text)
		}
		senders = append(senders, sender)
	}
	return senders, nil
}

func (col *collection) collect(ctx context.Context, server []string) error {
	senders, err := parseSenders(col.from)
	if err != nil {
		return err
	}
	address, err := net.ResolveUDPAddr("udp", col.listen)
	if err != nil {
		return usage("--listen: %v", err)
	}
	socket, err := net.ListenUDP("udp", address)
	if err != nil {
		return err
	}
	defer socket.Close()
	if err := col.connect(ctx); err != nil {
		return err
	}
	col.note("Collecting at %s for the service %s%s.", socket.LocalAddr(), col.service, when(len(server) == 0, "; denials are counted only if the server is started after --"))
	// The last report is sent after the server has ended.
	reporting, stop := context.WithCancel(context.WithoutCancel(ctx))
	var work sync.WaitGroup
	work.Go(func() {
		if err := col.collector.Listen(socket, senders, col.teller()); err != nil {
			col.note("Troth has stopped reading packets, so no more use is counted until you restart this command: %v.", err)
		}
	})
	work.Go(func() { col.keepReporting(reporting) })
	err = cmp.Or(col.serve(ctx, server), socket.Close())
	stop()
	work.Wait()
	return col.finishIngest("", col.tally, err, "", false)
}

func (col *collection) connect(ctx context.Context) error {
	col.node = &patientNode{cli: col.cli}
	logs, err := col.node.Logs(ctx, contract.LogsQuery{Service: col.service})
	id := make([]byte, 16)
	rand.Read(id)
	col.service, col.collector, col.run = logs.Service, xrootd.NewCollector(logs.Issuer), hex.EncodeToString(id)
	return err
}

// serve runs the server until it ends, or without one waits for a signal.
func (col *collection) serve(ctx context.Context, command []string) error {
	if len(command) == 0 {
		<-ctx.Done()
		return nil
	}
	server := exec.CommandContext(ctx, command[0], command[1:]...)
	server.Stdout, server.WaitDelay = col.log, time.Minute
	server.Cancel = func() error { return server.Process.Signal(syscall.SIGTERM) }
	if err := col.collector.Run(server, col.log); ctx.Err() == nil {
		return fmt.Errorf("%s has ended: %w", command[0], cmp.Or(err, errors.New("it must stay in the foreground, without -b or -l")))
	}
	return nil
}

// teller returns a function that reports a dropped packet, at most once a minute.
func (col *collection) teller() func(netip.Addr, error) {
	sometimes := rate.Sometimes{Interval: time.Minute}
	return func(from netip.Addr, cause error) {
		sometimes.Do(func() { col.note("A packet from %s was dropped: %v.", from, cause) })
	}
}

// keepReporting sends the use twice a second, and once more when the context ends. A report that the node refuses is logged
// and dropped, because the server must not go down with its accounting.
func (col *collection) keepReporting(ctx context.Context) {
	const lastTry = 3 * time.Second
	sometimes := rate.Sometimes{Interval: time.Minute}
	sending, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastTry, cancel) })()
	for last := false; !last; {
		select {
		case <-ctx.Done():
			last = true
		case <-time.After(500 * time.Millisecond):
		}
		if err := col.report(sending); err != nil {
			sometimes.Do(func() { col.note("Some use was not counted: %v.", err) })
		}
	}
}

func (col *collection) report(ctx context.Context) error {
	for {
		uses, unattributed := col.collector.Take()
		if len(uses)+unattributed == 0 {
			return nil
		}
		col.reported++
		result, err := col.node.ReportUsage(ctx, contract.UsageReport{
			Service: col.service, Log: col.run, From: col.reported - 1, To: col.reported, Uses: uses, Unattributed: unattributed,
		})
		if col.tally.Add(result, nil); err != nil || len(uses) < xrootd.MaxTaken {
			return err
		}
	}
}
