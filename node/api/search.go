package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/paging"
)

// This file implements AuthZEN's searches. Each evaluates its candidates one by one, so it agrees with an evaluation.

// A page holds at most maxResults results, tries at most maxCandidates candidates, and ends once pageTime has
// passed. A page may therefore be short or empty without being the last.
const maxResults, maxCandidates, pageTime = 1000, 10_000, 500 * time.Millisecond

type search struct {
	evaluation
	Page struct {
		Token string `json:"token"`
		Limit uint   `json:"limit"`
	} `json:"page"`
}

type found[Result any] struct {
	Page struct {
		Next  string `json:"next_token"`
		Count int    `json:"count"`
	} `json:"page"`
	Results []Result `json:"results"`
}

func (s *server) searchSubjects(ctx context.Context, caller contract.Caller, q *search, out *bytes.Buffer) error {
	q.Subject = cmp.Or(q.Subject, &entity{})
	return answerSearch(ctx, s, caller, q, out, &q.Subject.ID, s.node.Gate.Users, func(id string) entity { return entity{Type: q.Subject.Type, ID: id} })
}

// searchResources searches only the objects that the policy names, since the node knows no others. A result
// that is a pattern is marked as such.
func (s *server) searchResources(ctx context.Context, caller contract.Caller, q *search, out *bytes.Buffer) error {
	q.Resource = cmp.Or(q.Resource, &entity{})
	objects := func() []string { return s.node.Gate.Objects(q.Resource.Type) }
	return answerSearch(ctx, s, caller, q, out, &q.Resource.ID, objects, func(id string) entity {
		e := entity{Type: q.Resource.Type, ID: id}
		if strings.Contains(id, "*") {
			e.Properties = jsontext.Value(`{"pattern":true}`)
		}
		return e
	})
}

func (s *server) searchActions(ctx context.Context, caller contract.Caller, q *search, out *bytes.Buffer) error {
	q.Action = &action{}
	actions := func() []string { return s.node.Gate.Actions(q.Resource.Type) }
	return answerSearch(ctx, s, caller, q, out, &q.Action.Name, actions, func(name string) action { return action{Name: name} })
}

// answerSearch evaluates the request once for each candidate, with the candidate in the field that open points
// to. It writes a page of the candidates that are allowed.
func answerSearch[Result any](ctx context.Context, s *server, caller contract.Caller, q *search, out *bytes.Buffer, open *string, candidates func() []string, result func(string) Result) error {
	ctx, cancel := context.WithTimeout(ctx, pageTime)
	defer cancel()
	*open = "*"
	if _, err := s.evaluate(caller, &q.evaluation); err != nil {
		return err
	}
	at, err := q.resume()
	if err != nil {
		return err
	}
	names := paging.FirstAfter(candidates(), at.after, maxCandidates+1)
	tried := max(1, min(maxCandidates, maxInherited/max(1, q.factsSize())))
	page := found[Result]{Results: []Result{}}
	for i, name := range names {
		if len(page.Results) == at.limit || i == tried || i > 0 && ctx.Err() != nil {
			at.after = names[i-1]
			page.Page.Next = at.token()
			break
		}
		*open = name
		if refusal, err := s.evaluate(caller, &q.evaluation); refusal == "" && err == nil {
			page.Results = append(page.Results, result(name))
		}
	}
	page.Page.Count = len(page.Results)
	return json.MarshalWrite(out, page)
}

// A cursor is what a page's token holds.
type cursor struct {
	mark  []byte // tells this search from others
	limit int    // the most results on a page
	after string // the last candidate that has been tried
}

func (c cursor) token() string {
	return base64.RawURLEncoding.EncodeToString(append(binary.BigEndian.AppendUint16(bytes.Clone(c.mark), uint16(c.limit)), c.after...))
}

// resume returns the position at which a search continues. As AuthZEN requires, it refuses a request that
// differs from the request that produced the page token. A request may omit the limit, as the specification's
// own example does, and then keeps the limit of the first page.
func (q *search) resume() (cursor, error) {
	text, err := json.Marshal(q.evaluation)
	if err = cmp.Or(err, (*jsontext.Value)(&text).Canonicalize()); err != nil {
		return cursor{}, bodyError(err)
	}
	sum := sha256.Sum256(text)
	at := cursor{mark: sum[:8], limit: int(min(cmp.Or(q.Page.Limit, maxResults), maxResults))}
	if q.Page.Token == "" {
		return at, nil
	}
	token, err := base64.RawURLEncoding.DecodeString(q.Page.Token)
	rest, same := bytes.CutPrefix(token, at.mark)
	first := 0
	if len(rest) >= 2 {
		first, at.after = int(binary.BigEndian.Uint16(rest)), string(rest[2:])
	}
	switch {
	case err != nil || !same || first < 1 || first > maxResults:
		return cursor{}, contract.Invalid.Errorf("the page's token is not from this search: repeat the request as it was")
	case q.Page.Limit != 0 && at.limit != first:
		return cursor{}, contract.Invalid.Errorf("the page's limit has changed from %d to %d: keep it, or search again without a token", first, q.Page.Limit)
	}
	at.limit = first
	return at, nil
}
