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
	cmd := command("login [URL]", "Sign in at your home domain's node", s.run)
	cmd.Flags().BoolVar(&s.proxy, "proxy", false, "sign in with the grid proxy in $X509_USER_PROXY or /tmp/x509up_uUID")
	cmd.Flags().StringVar(&s.login.Certificate, "cert", "", "sign in with the certificate or proxy in this `file`")
	cmd.Flags().StringVar(&s.login.Key, "key", "", "the `file` with the private key for --cert, if the key is not in the same file")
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
		s.note("Warning: %s is not an https URL, so your token is sent unencrypted.", last.URL)
	}
	return nil
}

func (s *signingIn) chooseMeans(ctx context.Context) (err error) {
	switch l := &s.login; {
	case s.tokenFile != "" && (s.proxy || l.Certificate != "") || s.proxy && l.Certificate != "" || l.Key != "" && l.Certificate == "":
		return usage("give only one of --token-file, --proxy and --cert, and give --key only with --cert")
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

// askNode asks the node how users sign in there, and uses the first method that is available to this user.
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

// readSecret reads a line from standard input, without echo if that is a terminal.
func (s *signingIn) readSecret() ([]byte, error) {
	const maxToken = 64 << 10
	if in := int(os.Stdin.Fd()); term.IsTerminal(in) {
		fmt.Fprint(s.log, "Paste the token that your site's operator has given you: ")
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
			return fmt.Errorf("%s does not accept certificates: run \"troth login\" without --proxy or --cert", methods.Domain)
		}
	}
	return err
}

func (c *cli) logoutCommand() *cobra.Command {
	return command("logout", "Sign out, and remove the saved login", func(ctx context.Context, _ []string) error {
		store, err := login.DefaultStore()
		if err != nil {
			return err
		}
		l, err := store.Forget(c.remoteURL())
		if err != nil {
			return err
		} else if err := l.Revoke(ctx); err != nil {
			c.note("Your login is removed here, but the OpenID provider did not revoke its refresh token: %v.", err)
		}
		type signedOut struct {
			URL string `json:"url"`
		}
		return report(c, signedOut{l.URL}, func(signedOut) { c.say("Signed out at %s.", l.URL) })
	})
}

// personally marks a command as meant for researchers, so that it prefers a saved login to the default folder.
func (c *cli) personally(cmd *cobra.Command) *cobra.Command {
	cmd.PreRun = func(*cobra.Command, []string) { c.personal = true }
	return cmd
}

func (c *cli) whoamiCommand() *cobra.Command {
	var details [][]string
	return c.personally(c.offerDetails(asking(c, "whoami", "Show your role and trust, and what you may do",
		func(ctx context.Context, node *client.Client, _ []string) (contract.Identity, error) {
			who, err := node.Whoami(ctx)
			if err == nil && who.Kind == contract.UserCaller {
				details = c.detailsOf(ctx, node, "")
			}
			return who, err
		},
		func(who contract.Identity) {
			c.showIdentity(who, details)
			c.showRights(who)
		})))
}

func (c *cli) showIdentity(who contract.Identity, details [][]string) {
	rows := [][]string{{string(who.Kind), who.Name}, {"domain", who.Domain}}
	if who.Trust != nil {
		rows = append(rows, []string{"role", who.Role + when(who.Suspended, ", suspended: every request is refused until your operator lifts the suspension")},
			[]string{"trust", scaled(*who.Trust) + ", from how services have rated your use"})
	}
	rows = slices.Concat(rows, details, demotionRows(who.Demotion), wasteRows(who.Waste), complaintRows(who.Complaints, who.Demotion), budgetRows(who.Budgets))
	for _, fqan := range who.FQANs {
		rows = append(rows, []string{"attribute", fqan})
	}
	if !who.Until.IsZero() {
		rows = append(rows, []string{"sign-in", "expires " + who.Until.Local().Format(time.DateTime)})
	}
	c.textTable("", rows)
	if who.Demotion != nil || len(who.Complaints) > 0 {
		c.say("")
		c.sayWrapped("If a rating is wrong, send its line to the operator of %s, who can have it taken back.", who.Domain)
	}
}

func (c *cli) showRights(who contract.Identity) {
	var rows [][]string
	for _, r := range who.Rights {
		rows = append(rows, []string{r.Service, r.Action, r.Object, r.When})
	}
	if len(rows) > 0 {
		c.heading("What your role allows at " + who.Domain + ` ("troth find" lists the services of other domains)`)
		c.table("SERVICE|ACTION|OBJECT|CONDITION", rows)
	}
	if who.MoreRights {
		c.say(`You have more rights than can be listed here. "troth find" shows which services are open to you.`)
	}
}
