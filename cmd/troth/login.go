package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/troth-node/troth/cmd/troth/internal/login"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// signingIn is a run of "troth login".
type signingIn struct {
	*cli
	store login.Store
	login login.Login
	proxy bool
	who   contract.Identity
}

func (c *cli) loginCommand() *cobra.Command {
	s := &signingIn{cli: c}
	cmd := command("login [URL]", "Sign in at a node, and remember it", s.run)
	cmd.Long = `Sign in at a node, and remember it. Without a flag this uses the site's OpenID provider, or else your grid proxy,
or else asks for a token. "--token-file -" reads one from standard input.`
	cmd.Flags().BoolVar(&s.proxy, "proxy", false, "sign in with the grid proxy in $X509_USER_PROXY or /tmp/x509up_uUID")
	cmd.Flags().StringVar(&s.login.Certificate, "cert", "", "sign in with the certificate or proxy in this `file`")
	cmd.Flags().StringVar(&s.login.Key, "key", "", "the `file` of its key, if that is another")
	return cmd
}

func (s *signingIn) run(ctx context.Context, args []string) (err error) {
	if s.store, err = login.DefaultStore(); err != nil {
		return err
	} else if err := s.findNode(args); err != nil {
		return err
	} else if err := s.chooseMeans(ctx); err != nil {
		return err
	}
	for _, path := range []*string{&s.login.CAFile, &s.login.Certificate, &s.login.Key} {
		if *path != "" && err == nil {
			*path, err = filepath.Abs(*path)
		}
	}
	if err == nil && s.login.OIDC == nil {
		err = s.try(ctx, s.login)
	}
	if err != nil {
		return err
	}
	s.login.Kind, s.login.Name = s.who.Kind, s.who.Name
	return reportUnless(s.cli, s.store.Remember(s.login), s.who, func(who contract.Identity) {
		s.say("Signed in at %s as %s%s.", who.Domain, who.Name, when(who.Role != "", ", in the role "+who.Role))
	})
}

// findNode takes the URL and the CAs from the last login where they are left out.
func (s *signingIn) findNode(args []string) error {
	url := s.remoteURL()
	if len(args) > 0 {
		url = strings.TrimRight(args[0], "/")
	}
	last, _ := s.store.Find(url) // a damaged file is reported when it is written
	last = cmp.Or(last, &login.Login{URL: url})
	s.login.URL, s.login.CAFile = last.URL, cmp.Or(s.trustedCAs(), last.CAFile)
	if err := checkURL("login", last.URL); err != nil {
		return err
	} else if !config.Private(last.URL) {
		s.note("Warning: %s is no https URL, so your token travels in the clear.", last.URL)
	}
	return nil
}

func (s *signingIn) chooseMeans(ctx context.Context) (err error) {
	switch l := &s.login; {
	case s.tokenFile != "" && (s.proxy || l.Certificate != "") || s.proxy && l.Certificate != "" || l.Key != "" && l.Certificate == "":
		return usage("give one of --token-file, --proxy and --cert, and --key only with --cert")
	case s.tokenFile == "-":
		l.Token, err = s.askForToken(ctx)
	case s.tokenFile != "":
		l.Token, err = s.readToken()
	case s.proxy:
		l.Certificate, err = login.FindProxy()
	case l.Certificate == "":
		err = s.askNode(ctx)
	}
	s.login.Key = cmp.Or(s.login.Key, s.login.Certificate)
	return err
}

// askNode takes the first means that the node offers and the user has.
func (s *signingIn) askNode(ctx context.Context) error {
	node, err := s.store.Client(s.login)
	if err != nil {
		return err
	}
	methods, err := node.SignInMethods(ctx)
	proxy, noProxy := login.FindProxy()
	switch {
	case err != nil:
	case methods.Device != nil:
		s.login.OIDC, err = login.ByDevice(ctx, *methods.Device, s.login.CAFile,
			func(address, code string) {
				s.note("To sign in at %s through %s, open this page and confirm the code %s:", s.login.URL, methods.Device.Issuer, code)
				s.note("  %s", address)
			},
			func(bearer string) error {
				return s.try(ctx, login.Login{URL: s.login.URL, CAFile: s.login.CAFile, Token: bearer})
			})
	case methods.Certificates && noProxy == nil:
		s.login.Certificate = proxy
	default:
		s.login.Token, err = s.askForToken(ctx)
	}
	return err
}

// readSecret reads a line, unseen if it is typed.
func (s *signingIn) readSecret() ([]byte, error) {
	const maxToken = 64 << 10
	if in := int(os.Stdin.Fd()); term.IsTerminal(in) {
		fmt.Fprint(s.log, "The token that the site's operator has given you: ")
		defer fmt.Fprintln(s.log)
		return term.ReadPassword(in)
	}
	text, err := bufio.NewReader(io.LimitReader(os.Stdin, maxToken)).ReadBytes('\n')
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return text, err
}

func (s *signingIn) askForToken(ctx context.Context) (string, error) {
	if before, err := term.GetState(int(os.Stdin.Fd())); err == nil {
		defer func() { _ = term.Restore(int(os.Stdin.Fd()), before) }() // an interrupted read leaves the echo off
	}
	var text []byte
	var err error
	read := make(chan struct{})
	go func() {
		defer close(read)
		text, err = s.readSecret()
	}()
	select {
	case <-read:
	case <-ctx.Done():
		return "", errors.New("interrupted")
	}
	token := strings.TrimSpace(string(text))
	if err == nil && token == "" {
		err = errors.New(`no token was given: ask the site's operator for one, made by "troth user token NAME", or sign in with --proxy or --cert`)
	}
	return token, err
}

func (s *signingIn) try(ctx context.Context, l login.Login) error {
	node, err := s.store.Client(l)
	if err == nil {
		s.who, err = node.Whoami(ctx)
	}
	if l.Certificate != "" && contract.CodeOf(err) == contract.Unauthenticated {
		if methods, asked := node.SignInMethods(ctx); asked == nil && !methods.Certificates {
			return fmt.Errorf("%s takes no certificates", methods.Domain)
		}
	}
	return err
}

func (c *cli) logoutCommand() *cobra.Command {
	return command("logout", "Forget the latest sign-in, or the one at --node", func(ctx context.Context, _ []string) error {
		store, err := login.DefaultStore()
		if err != nil {
			return err
		}
		l, err := store.Forget(c.remoteURL())
		if err != nil {
			return err
		} else if err := l.Revoke(ctx); err != nil {
			c.note("The provider has not taken the refresh token back: %v.", err)
		}
		type signedOut struct {
			URL string `json:"url"`
		}
		return report(c, signedOut{l.URL}, func(signedOut) { c.say("Signed out at %s.", l.URL) })
	})
}

// personally marks a command as one for users.
func (c *cli) personally(cmd *cobra.Command) *cobra.Command {
	cmd.PreRun = func(*cobra.Command, []string) { c.personal = true }
	return cmd
}

func (c *cli) whoamiCommand() *cobra.Command {
	return c.personally(asking(c, "whoami", "Show your role and trust, and what you may do", listing((*client.Client).Whoami), func(who contract.Identity) {
		rows := [][]string{{string(who.Kind), who.Name}, {"domain", who.Domain}}
		if who.Trust != nil {
			rows = append(rows, []string{"role", who.Role + when(who.Suspended, ", suspended")}, []string{"trust", figure(*who.Trust) + " " + bar(*who.Trust)})
		}
		if who.Demotion != nil {
			rows = append(rows, []string{"demoted", "from " + who.Demotion.From + `; "troth user show" says why, and for how long`})
		}
		rows = slices.Concat(rows, wasteRows(who.Waste), complaintRows(who.Complaints, nil), budgetRows(who.Budgets))
		for _, fqan := range who.FQANs {
			rows = append(rows, []string{"attribute", fqan})
		}
		if !who.Until.IsZero() {
			rows = append(rows, []string{"until", who.Until.Local().Format(time.DateTime)})
		}
		c.table("", rows)
		if rows = nil; len(who.Rights) > 0 {
			for _, r := range who.Rights {
				rows = append(rows, []string{r.Service, r.Action, r.Object, r.When})
			}
			c.say("")
			c.table("SERVICE|ACTION|OBJECT|WHEN", rows)
		}
		if who.MoreRights {
			c.say(`You have more rights than can be listed here. "troth find" shows which services are open to you.`)
		}
	}))
}
