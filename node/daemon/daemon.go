// Package daemon runs a node together with its HTTP server, as "troth run" does.
//
// [Start] loads the settings from a node's folder, opens the node, and serves its API and web page, with TLS
// if that is configured. The returned [Daemon] embeds the node, so a program can also call the node directly.
package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/api"
	"github.com/troth-node/troth/node/contract"
)

// shutdownGrace is how long the requests under way may take once the node stops.
const shutdownGrace = 5 * time.Second

// Daemon is a node and its server.
type Daemon struct {
	*node.Node
	Dir config.Dir
	// URL is where the API is reached from this machine.
	URL    string
	server *http.Server
	failed chan error
	log    *slog.Logger
}

// Options say how to start a daemon.
type Options struct {
	// Overrides replace values of config.yaml.
	Overrides []config.Value
	Log       io.Writer
	Version   string
	// Clock is the machine's if it is left out.
	Clock node.Clock
}

// Start runs the node of a folder until Close.
func Start(dir config.Dir, opts Options) (*Daemon, error) {
	cfg, err := dir.Load(opts.Overrides)
	if err != nil {
		return nil, err
	}
	var level slog.LevelVar
	level.Set(cfg.Log.Level)
	log := logger(opts.Log, &level, cfg)
	secure, err := tlsConfig(dir, cfg, log)
	if err != nil {
		return nil, err
	}
	listener, local, busy := listen(cfg.API, secure)
	cfg.API.URL = cmp.Or(cfg.API.URL, local)
	// If a node is already running in this folder, both the port and the ledger are taken. The ledger's error
	// explains that better, so the port's error is reported only after the node has opened.
	n, err := node.Open(node.Options{Dir: dir, Config: cfg, Overrides: opts.Overrides, Log: log, LogLevel: &level, Version: opts.Version, Clock: opts.Clock})
	if err != nil {
		if busy == nil {
			err = errors.Join(err, listener.Close())
		}
		return nil, err
	} else if busy != nil {
		return nil, errors.Join(busy, n.Close())
	}
	d := &Daemon{Node: n, Dir: dir, URL: local, log: log, failed: make(chan error, 1)}
	if err := d.serve(listener, log); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	status := n.Status()
	log.Info("ready", "api", d.URL, "mesh", status.Addresses, "members", status.Members)
	return d, nil
}

func logger(w io.Writer, level slog.Leveler, cfg config.Config) *slog.Logger {
	opts := &slog.HandlerOptions{Level: level}
	w = cmp.Or(w, io.Discard)
	var handler slog.Handler = slog.NewTextHandler(w, opts)
	if cfg.Log.JSON {
		handler = slog.NewJSONHandler(w, opts)
	}
	return slog.New(handler).With("node", cfg.Domain)
}

// listen opens the API's port, and returns its URL on this machine.
func listen(cfg config.API, secure *tls.Config) (net.Listener, string, error) {
	listener, err := net.Listen("tcp", cfg.Listen)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, "", fmt.Errorf("%s is already in use: stop the program that holds the port, or set api.listen to another port", cfg.Listen)
	} else if err != nil {
		return nil, "", fmt.Errorf("api.listen: %w", err)
	}
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	if secure != nil {
		return tls.NewListener(listener, secure), "https://" + address.String(), nil
	}
	return listener, "http://" + address.String(), nil
}

func (d *Daemon) serve(listener net.Listener, log *slog.Logger) error {
	open := newConnections(d.Config().API.MaxConnections, log)
	d.server = &http.Server{
		Handler:           api.New(d.Node, log),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ConnState: open.track, ConnContext: open.contextOf,
	}
	path := d.Dir.Path(config.AddressFile)
	if err := errors.Join(os.WriteFile(path+".new", []byte(strings.TrimSpace(d.URL+"\n"+d.Config().API.Cert)+"\n"), 0o600), os.Rename(path+".new", path)); err != nil {
		return errors.Join(err, listener.Close())
	}
	go func() { d.failed <- d.server.Serve(listener) }()
	return nil
}

// HangUp reloads the node's files, as SIGHUP asks, and logs the outcome.
func (d *Daemon) HangUp() {
	out, err := d.As(contract.Caller{Kind: "signal", Name: "SIGHUP"}).Reload(contract.None{})
	switch {
	case err != nil:
		d.log.Error("the files were not reloaded, and nothing has changed", "error", err)
	case len(out.NeedRestart) > 0:
		d.log.Warn("reloaded, but some settings need a restart", "policy", out.Policy != nil, "applied", out.Applied, "need_restart", out.NeedRestart)
	default:
		d.log.Info("reloaded", "policy", out.Policy != nil, "applied", out.Applied)
	}
}

// Wait returns nil when the context ends, or the error with which the server has failed.
func (d *Daemon) Wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return nil
	case err := <-d.failed:
		return err
	}
}

// Close finishes the requests under way and stops the node.
func (d *Daemon) Close() error {
	_ = os.Remove(d.Dir.Path(config.AddressFile)) // a file that is left behind is harmless, as after a crash
	ctx, cancel := context.WithTimeout(context.Background(), shutdownGrace)
	defer cancel()
	var err error
	if d.server.Shutdown(ctx) != nil {
		err = d.server.Close()
	}
	return errors.Join(err, d.Node.Close())
}
