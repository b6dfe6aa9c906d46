package keep

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// interruptIgnored records whether SIGINT was ignored at start-up, as it is for a shell's background jobs.
// It must be read before main installs a handler for that signal.
var interruptIgnored = signal.Ignored(syscall.SIGINT)

// Run runs a command on this process's streams and passes signals on to it. It returns the status that a shell would.
func Run(cmd *exec.Cmd) (status int, _ error) {
	signals := make(chan os.Signal, 16)
	if interruptIgnored {
		signal.Ignore(syscall.SIGINT)
	}
	for _, s := range []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM} {
		if !signal.Ignored(s) { // as under nohup, which the command then inherits
			signal.Notify(signals, s)
		}
	}
	defer signal.Stop(signals)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := cmd.Start(); err != nil {
		return 126, err
	}
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case s := <-signals:
			if s != syscall.SIGINT && s != syscall.SIGQUIT || !inForeground() { // a terminal has sent those to the command too
				_ = cmd.Process.Signal(s) // it may just have ended
			}
		case err := <-ended:
			failed, ran := errors.AsType[*exec.ExitError](err)
			if !ran {
				return 0, err
			} else if wait, ok := failed.Sys().(syscall.WaitStatus); ok && wait.Signaled() {
				return 128 + int(wait.Signal()), nil
			}
			return failed.ExitCode(), nil
		}
	}
}

func inForeground() bool {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	group, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err == nil && group == syscall.Getpgrp()
}
