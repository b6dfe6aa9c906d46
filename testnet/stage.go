package testnet

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/daemon"
)

// Stage simulates the world around one node: a web service, some honest users, and the scenarios that Cue
// asks for. Unless Busy is set, it does nothing until the first cue.
type Stage struct {
	Node *daemon.Daemon
	// Domains are all those of the testnet, this one included.
	Domains []string
	// Host is the name by which the other containers reach this one. It is empty on loopback.
	Host string
	// Busy starts the service and the users without a cue.
	Busy bool
}

// stage is the state of a running Stage.
type stage struct {
	Stage
	domain, role string
	web          *web
	users        sync.WaitGroup
	// lyingSince is when the domain began to lie, or zero.
	lyingSince time.Time
}

// Researchers returns the names of each domain's honest users.
func Researchers() []string { return []string{"alice", "bob", "carol", "dave"} }

// Run answers cues until the context ends.
func (s Stage) Run(ctx context.Context) error {
	st, dir := &stage{Stage: s, domain: s.Node.Config().Domain}, s.Node.Dir
	ctx, stop := context.WithCancel(ctx)
	defer st.close(stop)
	last, cued := readJSON[cue](dir.Path(cueFile)) // one from before a restart is not played again
	if s.Busy || cued {
		if err := st.open(ctx); err != nil {
			return err
		}
	}
	if err := writeJSON(dir.Path(answerFile), answer{}); err != nil {
		return err
	}
	tick := time.NewTicker(50 * time.Millisecond * time.Duration(1+len(s.Domains)/10))
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
		if next, found := readJSON[cue](dir.Path(cueFile)); found && next.ID != last.ID {
			last = next
			reply := answer{ID: next.ID, Played: Played{Scenario: next.Scenario, Domain: st.domain, Story: []string{}}}
			if err := st.play(ctx, &reply.Played); err != nil {
				reply.Error = err.Error()
			}
			_ = writeJSON(dir.Path(answerFile), reply) // whoever waits for it says that none has come
		}
	}
}

func (s *stage) close(stopUsers func()) {
	stopUsers()
	if s.users.Wait(); s.web != nil {
		s.web.close()
	}
}

// open starts the web service and the honest users, unless that has been done.
func (s *stage) open(ctx context.Context) error {
	if s.web != nil {
		return nil
	}
	w, err := startWeb(s.Node, s.Host)
	if err != nil {
		return err
	}
	if err := s.prepare(w); err != nil {
		w.close()
		return fmt.Errorf("set up %s at %s: %w", WebService, s.domain, err)
	}
	s.web = w
	s.users.Go(func() { s.research(ctx) })
	return nil
}

func (s *stage) prepare(w *web) error {
	s.role = ordinaryRole(s.Node.Policy.Roles())
	if !slices.ContainsFunc(s.Node.Services.List(operator).Services, func(service contract.Service) bool { return service.Name == WebService }) {
		text, err := withWeb(s.Node.Policy.Describe().Text, s.role, w.url, s.Node.Config().Trust.Weights.Max)
		if err != nil {
			return err
		} else if _, err := s.Node.Policy.Apply(contract.PolicyChange{Name: "of the testnet", Text: text}); err != nil {
			return err
		}
	}
	return enrol(s.Node, s.role, Researchers()...)
}

// enrol adds the users that a node lacks.
func enrol(node *daemon.Daemon, role string, names ...string) error {
	for _, name := range names {
		if _, err := node.Users.Add(contract.NewUser{Name: name, Role: role}); err != nil && contract.CodeOf(err) != contract.Conflict {
			return err
		}
	}
	return nil
}

// others returns the other domains, beginning with the one after this.
func (s *stage) others() []string {
	i := slices.Index(s.Domains, s.domain)
	return slices.Concat(s.Domains[i+1:], s.Domains[:i])
}

// research has the honest users visit the other domains in turn, for trafficLife. The first visits come quickly, so that every domain soon has some experience.
func (s *stage) research(ctx context.Context) {
	const quickVisits, pagesRead = 20, 3
	ctx, cancel := context.WithTimeout(ctx, trafficLife)
	defer cancel()
	tick := time.NewTicker(40 * time.Millisecond * time.Duration(1+len(s.Domains)/10))
	defer tick.Stop()
	users, hosts := Researchers(), append(s.others(), s.domain)
	for visit, tries := 0, 0; ; tries++ {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		// A host may not have its service yet, so the first visits are tried again for a while.
		if g, _ := s.visit(ctx, users[visit%len(users)], hosts[visit/len(users)%len(hosts)], pagesRead); g.Allowed || visit >= quickVisits || tries > 100 {
			if visit++; visit == quickVisits {
				tick.Reset(time.Second)
			}
		}
	}
}

// visit makes a user get a grant and read up to the given number of pages from a host's web service. It
// stops at the first page that fails, and then revokes the grant.
func (s *stage) visit(ctx context.Context, user, host string, pages int) (g contract.Grant, read int) {
	g, err := s.Node.Grants.Request(ctx, operator, contract.GrantRequest{User: user, Service: WebService + "@" + host, Action: "read"})
	if err != nil {
		return contract.Grant{Reason: err.Error()}, 0
	} else if !g.Allowed {
		return g, 0
	}
	for read < pages && s.web.get(ctx, fmt.Sprint(g.URL, "page", read), http.Header{"Authorization": {"Bearer " + *g.Token}}) == http.StatusOK {
		read++
	}
	_, _ = s.Node.Grants.Revoke(operator, contract.ByID{ID: *g.ID}) // else it expires
	return g, read
}
