package xrootd

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"
)

// This file connects a collector to a server.

// maxDatagram is the largest packet, and more than any message.
const maxDatagram = 64 << 10

// Listen hands the packets from some senders to the collector, until the socket is closed. It calls ignored for any other packet.
func (c *Collector) Listen(socket *net.UDPConn, senders []netip.Prefix, ignored func(from netip.Addr, cause error)) error {
	_ = socket.SetReadBuffer(8 << 20) // with a smaller buffer, only a burst loses more
	data := make([]byte, maxDatagram)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(data)
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		address := from.Addr().Unmap().WithZone("")
		if !slices.ContainsFunc(senders, func(p netip.Prefix) bool { return p.Contains(address) }) {
			ignored(address, errors.New("that sender is not listed in --from"))
		} else if err := c.Packet(from, data[:n], time.Now()); err != nil {
			ignored(address, err)
		}
	}
}

// Run starts a server with its standard error on a socket that keeps each message whole. It
// hands the messages to the collector and copies them to a log, and returns when the server has ended.
func (c *Collector) Run(server *exec.Cmd, log io.Writer) error {
	syscall.ForkLock.RLock()
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_SEQPACKET, 0)
	if err == nil {
		syscall.CloseOnExec(pair[0])
		syscall.CloseOnExec(pair[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "messages"), os.NewFile(uintptr(pair[1]), "messages")
	defer ours.Close()
	server.Stderr = theirs
	if err := errors.Join(server.Start(), theirs.Close()); err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() {
		err := server.Wait()
		_ = syscall.Shutdown(pair[0], syscall.SHUT_RD) // a helper that the server has left behind may hold the socket open
		ended <- err
	}()
	data := make([]byte, maxDatagram)
	for {
		// An empty message reads as the end does, so only the server's own end counts.
		if n, _ := ours.Read(data); n > 0 {
			c.Message(data[:n], time.Now())
			_, _ = log.Write(data[:n]) // the server must go on, even if its log cannot
			continue
		}
		select {
		case err := <-ended:
			return err
		case <-time.After(10 * time.Millisecond):
		}
	}
}
