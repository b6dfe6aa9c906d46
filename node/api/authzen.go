package api

import (
	"bytes"
	"cmp"
	"context"
	"mime"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file implements the OpenID AuthZEN Authorization API 1.0. Requests are decoded with json/v2, which is
// faster, and which refuses duplicate keys. A proxy and the node could otherwise each read a different value
// for the same key.

const maxEvaluations, maxEvaluationsBody = 1000, 1 << 20

// maxInherited limits the size of a batch's shared properties and context, multiplied by the number of its
// evaluations. A policy's condition reads the shared values again for every evaluation.
const maxInherited = 4 << 20

// entity is a subject or a resource.
type entity struct {
	Type       string         `json:"type"`
	ID         string         `json:"id"`
	Properties jsontext.Value `json:"properties,omitempty"`
}

type action struct {
	Name       string         `json:"name"`
	Properties jsontext.Value `json:"properties,omitempty"`
}

type evaluation struct {
	Subject  *entity        `json:"subject"`
	Resource *entity        `json:"resource"`
	Action   *action        `json:"action"`
	Context  jsontext.Value `json:"context"`
}

func (e *evaluation) factsSize() int {
	size := len(e.Context)
	for _, part := range [...]*entity{e.Subject, e.Resource} {
		if part != nil {
			size += len(part.Properties)
		}
	}
	if e.Action != nil {
		size += len(e.Action.Properties)
	}
	return size
}

type evaluations struct {
	evaluation
	Items   []item `json:"evaluations"`
	Options struct {
		Semantic string `json:"evaluations_semantic"`
	} `json:"options"`
}

// item is one evaluation of a batch. A malformed item fails without failing the rest of the batch.
type item struct {
	evaluation
	malformed bool
}

func (it *item) UnmarshalJSON(data []byte) error {
	it.malformed = json.Unmarshal(data, &it.evaluation) != nil
	return nil
}

func isObject(raw jsontext.Value) bool { return len(raw) == 0 || raw[0] == '{' || raw[0] == 'n' }

// evaluate returns why a request is refused, or "".
func (s *server) evaluate(caller contract.Caller, e *evaluation) (refusal string, err error) {
	switch {
	case e.Subject == nil || e.Subject.Type == "" || e.Subject.ID == "":
		return "", contract.Invalid.Errorf("the subject needs a type and an id")
	case e.Resource == nil || e.Resource.Type == "" || e.Resource.ID == "":
		return "", contract.Invalid.Errorf("the resource needs a type and an id")
	case e.Action == nil || e.Action.Name == "":
		return "", contract.Invalid.Errorf("the action needs a name")
	case !isObject(e.Context) || !isObject(e.Subject.Properties) || !isObject(e.Resource.Properties) || !isObject(e.Action.Properties):
		return "", contract.Invalid.Errorf("properties and the context must be objects")
	case !caller.ActsAs(contract.ServiceCaller, e.Resource.Type) && caller.Kind != contract.SchedulerCaller:
		return "", contract.Forbidden.Errorf("a service's token can ask only about that service")
	}
	return s.node.Gate.Evaluate(e.Subject.ID, rbac.Request{Service: e.Resource.Type, Action: e.Action.Name, Object: e.Resource.ID, Facts: rbac.Facts{
		SubjectType: e.Subject.Type, Subject: e.Subject.Properties, Resource: e.Resource.Properties, Action: e.Action.Properties, Context: e.Context,
	}}), nil
}

// writeDecision writes the JSON of a decision by hand, because it runs for every request. An error's text is
// plain ASCII, but a refusal may quote the request, and so needs full JSON escaping.
func writeDecision(out *bytes.Buffer, refusal string, err error) {
	switch {
	case err != nil:
		out.WriteString(`{"decision":false,"context":{"error":{"status":` + strconv.Itoa(contract.CodeOf(err).Status()) + `,"message":` + strconv.Quote(err.Error()) + `}}}`)
	case refusal != "":
		out.WriteString(`{"decision":false,"context":{"reason":`)
		out.Grow(len(refusal) + len(`""}}`))
		quoted, _ := jsontext.AppendQuote(out.AvailableBuffer(), refusal) // bytes that are not UTF-8 are replaced
		out.Write(quoted)
		out.WriteString(`}}`)
	default:
		out.WriteString(`{"decision":true}`)
	}
}

var jsonType = []string{"application/json"}

// authzen returns a handler that decodes an AuthZEN request, and calls answer to write the reply.
func authzen[Request any](answer func(context.Context, contract.Caller, *Request, *bytes.Buffer) error) handler {
	return func(w http.ResponseWriter, r *http.Request, caller contract.Caller) error {
		if kind := r.Header.Get("Content-Type"); kind != jsonType[0] {
			if kind, _, _ = mime.ParseMediaType(kind); kind != jsonType[0] {
				return contract.Invalid.Errorf("the content type must be application/json")
			}
		}
		buffer := buffers.Get().(*bytes.Buffer)
		defer buffers.Put(buffer)
		var request Request
		if err := readBody(r, buffer); err != nil {
			return err
		} else if err := json.Unmarshal(buffer.Bytes(), &request); err != nil {
			return bodyError(err)
		}
		buffer.Reset()
		if err := answer(r.Context(), caller, &request, buffer); err != nil {
			return err
		}
		w.Header()["Content-Type"] = jsonType
		_, _ = w.Write(buffer.Bytes()) // it fails only if the client has gone
		return nil
	}
}

func (s *server) evaluateOne(_ context.Context, caller contract.Caller, e *evaluation, out *bytes.Buffer) error {
	refusal, err := s.evaluate(caller, e)
	writeDecision(out, refusal, nil)
	return err
}

func (s *server) evaluateAll(ctx context.Context, caller contract.Caller, batch *evaluations, out *bytes.Buffer) error {
	semantic := cmp.Or(batch.Options.Semantic, "execute_all")
	switch {
	case semantic != "execute_all" && semantic != "deny_on_first_deny" && semantic != "permit_on_first_permit":
		return contract.Invalid.Errorf("evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit")
	case len(batch.Items) > maxEvaluations:
		return contract.TooLarge.Errorf("a batch holds at most %d evaluations", maxEvaluations)
	case len(batch.Items)*batch.factsSize() > maxInherited:
		return contract.TooLarge.Errorf("the size of the shared properties and context, multiplied by the number of evaluations, is over the limit of %d bytes: send a smaller batch", maxInherited)
	case len(batch.Items) == 0:
		return s.evaluateOne(ctx, caller, &batch.evaluation, out)
	}
	out.WriteString(`{"evaluations":[`)
	for i, it := range batch.Items {
		if err := ctx.Err(); err != nil {
			return err
		}
		it.Subject, it.Resource, it.Action = cmp.Or(it.Subject, batch.Subject), cmp.Or(it.Resource, batch.Resource), cmp.Or(it.Action, batch.Action)
		if it.Context == nil {
			it.Context = batch.Context
		}
		refusal, err := s.evaluate(caller, &it.evaluation)
		if it.malformed {
			err = contract.Invalid.Errorf("the evaluation is malformed")
		}
		if i > 0 {
			out.WriteByte(',')
		}
		writeDecision(out, refusal, err)
		if permitted := refusal == "" && err == nil; permitted && semantic == "permit_on_first_permit" || !permitted && semantic == "deny_on_first_deny" {
			break
		}
	}
	out.WriteString("]}")
	return nil
}
