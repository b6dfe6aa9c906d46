package testnet

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// This file holds what each scenario does to a node.

// patience is how long a scenario waits for a rating to arrive, before it goes on without.
const patience = 10 * time.Second

func (p *Played) tell(format string, args ...any) {
	p.Story = append(p.Story, fmt.Sprintf(format, args...))
}

func (s *stage) play(ctx context.Context, p *Played) error {
	if err := s.open(ctx); err != nil {
		return err
	}
	switch p.Scenario {
	case Calm:
	case Outage:
		s.web.down.Store(true)
		p.tell("The web service of %s now fails every request. Its node keeps running.", s.domain)
	case Partition:
		s.web.down.Store(true)
		s.Node.Members.CutOff(true)
		p.tell("%s is cut off: its node cannot connect to any other node, and its web service fails.", s.domain)
	case Abuse:
		return s.abuse(ctx, p)
	case Liar:
		return s.lie(ctx, p)
	case Heal:
		return s.heal(ctx, p)
	default:
		return fmt.Errorf("there is no scenario %.40q: choose one of %s", p.Scenario, Scenarios())
	}
	return nil
}

// awaitBriefly waits for up to patience.
func awaitBriefly(ctx context.Context, holds func() bool) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_ = await(ctx, holds) // the story says what has come of it
}

// awaitExperience waits until the honest users' first visits have been rated, so that a scenario meets a federation that has some history.
func (s *stage) awaitExperience(ctx context.Context) {
	awaitBriefly(ctx, func() bool {
		experienced := slices.DeleteFunc(s.Node.Trust.Own().Entries, func(e trust.Entry) bool { return e.Count < len(Researchers()) })
		return len(experienced) >= min(len(s.others()), 4)
	})
}

// abuse adds a user, who floods one site after another until one refuses her.
func (s *stage) abuse(ctx context.Context, p *Played) error {
	const maxSites = 3
	s.awaitExperience(ctx)
	record := func() (contract.User, error) { return s.Node.Users.Get(operator, contract.UserQuery{Name: p.User}) }
	p.User = "eve"
	for n := 2; second(record()) == nil; n++ {
		p.User = fmt.Sprint("eve", n)
	}
	if err := enrol(s.Node, s.role, p.User); err != nil {
		return err
	}
	sites := append(s.others(), s.domain)
	p.Victim = sites[0]
	for flooded, site := range sites[:min(len(sites), maxSites)] {
		g, read := s.visit(ctx, p.User, site, 10*webBudget)
		switch {
		case !g.Allowed:
			p.tell("%s asks %s, where she has never been, and is refused: %s.", p.User, site, g.Reason)
			return nil
		case read < webBudget:
			p.tell("%s gets a grant from %s, but its web service does not answer.", p.User, site)
			return nil
		case read == 10*webBudget:
			p.tell("%s floods %s with %d requests, and is not stopped.", p.User, site, read)
		default:
			p.tell("%s floods the web service of %s, whose budget is %d requests a minute. It stops her after %d.", p.User, site, webBudget, read)
		}
		var u contract.User
		awaitBriefly(ctx, func() bool {
			u, _ = record()
			return u.Dealings > flooded
		})
		p.tell("At her home, %s, her trust is now %.2f and her role is %s.", s.domain, u.Trust, u.Role)
		if e, _ := s.Node.Trust.Explain(contract.DomainQuery{Domain: site}); e.SetAside != "" {
			p.tell("That is because %s.", e.SetAside)
		}
	}
	return nil
}

func second[First any](_ First, err error) error { return err }

// lie rates all the other domains 0, and accuses one user of each.
func (s *stage) lie(ctx context.Context, p *Played) error {
	const lies = 40
	others := s.others()
	s.awaitExperience(ctx)
	now := s.Node.Now()
	if s.lyingSince.IsZero() {
		s.lyingSince = now
	}
	for _, target := range others {
		var batch contract.Ratings
		for i := range lies {
			batch.Ratings = append(batch.Ratings, contract.Rating{Time: now, Source: s.domain, Target: target, Weight: s.Node.Config().Trust.Weights.Max, Repeat: i})
		}
		if _, err := s.Node.Ingest.Ratings(batch); err != nil {
			return err
		}
	}
	accused := 0
	for _, target := range others {
		incident := contract.Incident{User: wire.GuestName(target, Researchers()[0]), Service: WebService, Reason: "a false accusation"}
		if second(s.Node.Feedback.Report(ctx, operator, incident)) == nil { // it takes a user who has had a grant
			accused++
		}
	}
	p.tell("%s gives each other domain %d false ratings of 0, and falsely accuses the user %s of %d of them.", s.domain, lies, Researchers()[0], accused)
	return nil
}

func (s *stage) heal(ctx context.Context, p *Played) error {
	s.web.down.Store(false)
	s.Node.Members.CutOff(false)
	p.tell("%s is connected, and its web service answers.", s.domain)
	if s.lyingSince.IsZero() {
		return nil
	}
	if _, err := s.Node.Feedback.Retract(ctx, contract.Retraction{Service: "*", Since: s.lyingSince.Format(time.RFC3339Nano), Reason: "the rehearsal is over"}); err != nil {
		return err
	}
	s.lyingSince = time.Time{}
	p.tell("It has retracted all the ratings that it has given since it began to lie.")
	return nil
}
