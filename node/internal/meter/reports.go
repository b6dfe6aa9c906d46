package meter

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/access"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/wire"
)

// This file takes in what servers' logs report, and counts each line once.

// maxLogs limits how many logs of one service have their positions remembered. Beyond it, the log that has been idle
// longest is forgotten.
const maxLogs = 2000

var logID = regexp.MustCompile(`^[0-9a-f]{1,64}$`)

// skipped is the reason why some lines of a log are not counted against any user.
type skipped string

func (s skipped) Error() string { return string(s) }

const (
	tooOld       skipped = "older than the budget's period"
	unknownGrant skipped = "the grant is unknown or for another service"
	expiredGrant skipped = "the server accepted a token that had expired"
	routine      skipped = "a routine refusal, such as for /favicon.ico"
	unknownUser  skipped = "the server's log does not identify the user"
)

// serviceOf returns the service that a caller means.
func (m *Meter) serviceOf(caller contract.Caller, name string) (*rbac.Service, error) {
	if caller.Kind == contract.ServiceCaller && name == "" {
		name = caller.Name
	}
	if name != "" && !caller.Reads(contract.ServiceCaller, name) {
		return nil, contract.Forbidden.Errorf("a service can report only its own use")
	}
	s, err := m.cfg.Rulebook.Rules().Metered(name)
	return s, contract.Invalid.Wrap(err)
}

// Logs returns how far each log of a service has been counted.
func (m *Meter) Logs(caller contract.Caller, q contract.LogsQuery) (contract.Logs, error) {
	s, err := m.serviceOf(caller, q.Service)
	if err != nil {
		return contract.Logs{}, err
	}
	logs := contract.Logs{Service: s.Name, Issuer: m.cfg.Issuer, StepMilli: s.Budget.Step().Milliseconds(), Positions: map[string]uint64{}}
	for key, cursor := range m.cfg.Ledger.LogCursors.All() {
		if id, service, _ := strings.Cut(key, "/"); service == s.Name {
			logs.Positions[id] = cursor.Position
		}
	}
	return logs, nil
}

// Report counts a stretch of a log, unless it has been counted before.
// The log's position is stored before the use is, so a kill between the two loses that use and never counts it twice.
func (m *Meter) Report(ctx context.Context, caller contract.Caller, r contract.UsageReport) (contract.Ingested, error) {
	s, err := m.serviceOf(caller, r.Service)
	if err != nil {
		return contract.Ingested{}, err
	} else if err := checkReport(r); err != nil {
		return contract.Ingested{}, err
	}
	a, err := m.attributeAll(ctx, s, r)
	if err != nil {
		return contract.Ingested{}, err
	}
	out := a.tally
	if err := m.advance(s.Name, r); errors.Is(err, errCounted) {
		return contract.Ingested{Duplicate: out.Accepted + out.Skipped + out.Rejected}, nil
	} else if err != nil {
		return contract.Ingested{}, err
	} else if r.DryRun {
		return out, nil
	}
	now := m.cfg.Clock.Steady()
	for _, u := range a.uses {
		m.add(s.Budget, u, now)
	}
	m.uncounted.add(s.Name, out.Reasons[string(unknownUser)], string(unknownUser), now)
	m.uncounted.add(s.Name, out.Reasons[string(expiredGrant)], fmt.Sprintf("%s (the user was %.100q)", expiredGrant, a.expiredOf), now)
	return out, m.save()
}

func checkReport(r contract.UsageReport) error {
	const maxLines = 1 << 30
	switch {
	case len(r.Uses) > contract.MaxBatch:
		return contract.TooLarge.Errorf("a report holds at most %d uses", contract.MaxBatch)
	case !logID.MatchString(r.Log) || r.From >= r.To || r.Unattributed < 0 || r.Unattributed > maxLines:
		return contract.Invalid.Errorf(`a report names its log by up to 64 hex digits, and its "to" lies after its "from"`)
	}
	for i, u := range r.Uses {
		if min(u.Requests, u.Refused, u.Bytes) < 0 || max(u.Requests, u.Refused, u.Bytes) > budget.MaxAmount || u.Lines < 1 || u.Lines > maxLines {
			return contract.Invalid.Errorf("the use %d has an amount that is negative or too large, or no lines", i)
		}
	}
	return nil
}

// attribution is what has become of the uses in a report.
type attribution struct {
	tally contract.Ingested
	uses  []usage
	// expiredOf is the last user whose token a server has taken after it had expired.
	expiredOf string
}

func (m *Meter) attributeAll(ctx context.Context, s *rbac.Service, r contract.UsageReport) (a attribution, _ error) {
	a.tally.SkipMany(string(unknownUser), r.Unattributed)
	for _, use := range r.Uses {
		u, err := m.attribute(ctx, s, use)
		why, isSkipped := errors.AsType[skipped](err)
		switch {
		case err == nil:
			a.tally.Accepted, a.uses = a.tally.Accepted+use.Lines, append(a.uses, u)
			continue
		case !isSkipped:
			return a, err
		case why == expiredGrant:
			a.expiredOf = grant.Grant{User: u.grant.User, Domain: u.grant.Home, Host: u.grant.Host}.Subject()
		}
		a.tally.SkipMany(string(why), use.Lines)
	}
	return a, nil
}

// attribute finds the grant that some use is counted under, or returns why there is none.
func (m *Meter) attribute(ctx context.Context, s *rbac.Service, use contract.Use) (u usage, err error) {
	now := m.cfg.Clock.Read()
	if use.Time.After(now.Latest().Add(wire.MaxClockSkew)) {
		return u, skipped("dated in the future")
	}
	u.amounts, u.at = budget.Amounts{Requests: use.Requests, Bytes: use.Bytes, Refused: use.Refused}, now.Place(use.Time)
	if u.at.After(now.Steady) {
		u.at = now.Steady
	}
	if !s.Budget.Holds(u.at, now.Steady) {
		return u, tooOld
	}
	if u.id, u.grant, err = m.grantOf(ctx, s.Name, use); err != nil {
		return u, err
	}
	switch rules := m.cfg.Rulebook.Rules(); {
	case !use.Began.IsZero() && use.Began.UnixNano() >= u.grant.Expires:
		return u, expiredGrant
	case use.Refused == 0:
	case rules.IsRoutine(s.Name, u.grant.Object, use.Path), use.Grant == "" && rules.IsRoutine(s.Name, "", use.Path): // without an id, another grant may be meant
		return u, routine
	}
	u.late = u.grant.Further.Metered && !m.grants.Stands(u.id, now)
	return u, nil
}

// grantOf returns the grant that some use names. If the server has named only the user, that is the user's latest grant which was good at the time.
func (m *Meter) grantOf(ctx context.Context, service string, use contract.Use) (id string, g *ledger.Grant, err error) {
	if id = use.Grant; id == "" {
		name, badEscape := url.PathUnescape(use.Subject)
		who, badName := access.ParsePerson(m.cfg.Domain, name)
		if badEscape != nil || badName != nil || use.Began.IsZero() {
			return "", nil, unknownUser
		}
		good := func(g *ledger.Grant) bool { return use.Began.UnixNano() < g.Expires }
		if id, err = m.grants.Latest(ctx, who, service, use.Began.Add(-config.MaxGrantTTL), good); err != nil || id == "" {
			return "", nil, cmp.Or(err, error(unknownUser))
		}
	}
	g, err = m.grantFor(service, id)
	return id, g, err
}

func (m *Meter) grantFor(service, id string) (*ledger.Grant, error) {
	if _, wellFormed := wire.GrantTime(id); !wellFormed {
		return nil, unknownGrant
	}
	g, err := m.grants.Find(id)
	if contract.CodeOf(err) == contract.NotFound || err == nil && (g.Host != m.cfg.Domain || g.Service != service || !m.grants.HasUser(&g)) {
		return nil, unknownGrant
	}
	return &g, err
}

var errCounted = errors.New("the stretch has been counted before")

// advance moves a log's position to the end of a report.
func (m *Meter) advance(service string, r contract.UsageReport) error {
	return m.cfg.Ledger.Update(func(tx *ledger.Tx) error {
		key := r.Log + "/" + service
		cursor, known := m.cfg.Ledger.LogCursors.Read(tx, key)
		switch {
		case r.To <= cursor.Position:
			return errCounted
		case r.From < cursor.Position:
			return contract.Conflict.Errorf("another reader has counted this log up to line %d meanwhile", cursor.Position)
		case r.DryRun:
			return nil
		case !known:
			m.makeRoomForLog(tx, service)
		}
		m.cfg.Ledger.LogCursors.Put(tx, key, ledger.LogCursor{Position: r.To, Moved: m.cfg.Clock.Steady()})
		return nil
	})
}

// makeRoomForLog forgets the logs that have been idle for longer than any budget's period. If the service still has
// too many, it also forgets the one that has been idle longest.
func (m *Meter) makeRoomForLog(tx *ledger.Tx, service string) {
	const atOnce = 100
	var oldest string
	var rested time.Duration
	count, forgotten, now := 0, 0, m.cfg.Clock.Steady()
	for key, cursor := range m.cfg.Ledger.LogCursors.All() {
		age := now.Sub(cursor.Moved)
		if _, of, _ := strings.Cut(key, "/"); age > budget.MaxPeriod && forgotten < atOnce {
			m.cfg.Ledger.LogCursors.Delete(tx, key)
			forgotten++
		} else if of == service {
			if count++; age >= rested {
				oldest, rested = key, age
			}
		}
	}
	if count >= maxLogs {
		m.cfg.Ledger.LogCursors.Delete(tx, oldest)
	}
}
