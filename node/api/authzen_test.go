package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

const todoPolicy = `
roles:
  - {name: admin, trust: [0.9, 1], manual: true, includes: [member], allow: [{service: "*", actions: ["*"]}]}
  - name: member
    trust: [0.5, 0.9]
    includes: [viewer]
    allow:
      - {service: todo, actions: [can_create_todo]}
      - {service: todo, actions: [can_update_todo, can_delete_todo], when: resource.properties.ownerID == user.attrs.email}
      - {service: route, actions: [POST, PUT, DELETE], objects: ["/todos*"]}
      - {service: gpu, actions: [costly], when: "context.l.all(a, context.l.all(b, context.l.all(c, a == c)))"}
      - {service: gpu, actions: [most], when: resource.id != "secret"}
  - name: viewer
    trust: [0, 0.5]
    allow: [{service: user, actions: [can_read_user]}, {service: todo, actions: [can_read_todos]}, {service: route, actions: [GET]}]
services: [{name: user}, {name: todo}, {name: route}, {name: gpu}]`

func todoSite(t *testing.T) *site {
	s := newSite(t)
	testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: todoPolicy}))
	return s
}

type decision struct {
	Decision    bool
	Evaluations []decision
}

func decisionIn(text string) (d decision) {
	_ = json.Unmarshal([]byte(text), &d) // what is not JSON is no permit
	return d
}

func TestTheInteropCases(t *testing.T) {
	s, count := todoSite(t), 0
	for id, who := range map[string][2]string{
		"CiRmZDA2": {"admin", "rick@the-citadel.com"}, "CiRmZDE2": {"member", "morty@the-citadel.com"}, "CiRmZDI2": {"member", "summer@the-smiths.com"},
		"CiRmZDM2": {"viewer", "beth@the-smiths.com"}, "CiRmZDQ2": {"viewer", "jerry@the-smiths.com"},
	} {
		testkit.Must(s.Users.Add(contract.NewUser{Name: id + "MTRkMy1jMzlhLTQ3ODEtYjdiZC04Yjk2ZjVhNTEwMGQSBWxvY2Fs", Role: who[0], Attrs: map[string]string{"email": who[1]}}))
	}
	before := s.Status().Entries
	for _, name := range []string{"gateway-decisions.json", "todo-decisions-1_0-02.json"} {
		text, err := os.ReadFile("../../../shared/data/authzen/" + name)
		if err != nil {
			t.Skip("the public AuthZEN interop cases are not here")
		}
		var cases map[string][]struct{ Request, Expected json.RawMessage }
		testkit.Check(t, json.Unmarshal(text, &cases))
		for endpoint, list := range cases {
			for _, c := range list {
				field := map[string]string{"evaluation": "decision", "evaluations": "evaluations"}[endpoint]
				got, want := s.call("admin", "POST /access/v1/"+endpoint, string(c.Request)), decisionIn(fmt.Sprintf(`{%q:%s}`, field, c.Expected))
				if count++; got.status != http.StatusOK || fmt.Sprint(decisionIn(got.body)) != fmt.Sprint(want) {
					t.Errorf("%s gave %d %s", c.Request, got.status, got.body)
				}
			}
		}
	}
	if count != 25+40+3 || fmt.Sprint(s.Status().Entries) != fmt.Sprint(before) {
		t.Errorf("%d cases; the journal went from %v to %v", count, before, s.Status().Entries)
	}
}

func TestEvaluationsFollowTheStandard(t *testing.T) {
	s := todoSite(t)
	const ann, gpu = `"subject":{"type":"user","id":"ann"}`, `"resource":{"type":"gpu","id":"1"}`
	const permit, deny, broken = `{"action":{"name":"most"}}`, `{"action":{"name":"other"}}`, `{"action":7}`
	batch := func(semantic string, items ...string) string {
		return `{` + ann + `,` + gpu + `,"options":{"evaluations_semantic":"` + semantic + `"},"evaluations":[` + strings.Join(items, ",") + `]}`
	}
	costly := func(n int) string {
		return `{` + ann + `,` + gpu + `,"action":{"name":"costly"},"context":{"l":[1` + strings.Repeat(",1", n) + `]}}`
	}
	for _, c := range []struct{ endpoint, body, want string }{
		{"", `{` + ann + `,` + gpu + `,"action":{"name":"most"},"unknown":1}`, "200 {true []}"},
		{"", `{` + gpu + `,"action":{"name":"most"}}`, "400 {false []}"},
		{"", `{"subject":"ann",` + gpu + `,"action":{"name":"most"}}`, "400 {false []}"},
		{"", `{` + ann + `,` + ann + `,` + gpu + `,"action":{"name":"most"}}`, "400 {false []}"},
		{"", `{` + ann, "400 {false []}"},
		{"", `{` + ann + `,"resource":{"type":"todo","id":"1"},"action":{"name":"can_read_todos"}}`, "403 {false []}"},
		{"", costly(3), "200 {true []}"},
		{"", costly(300), "200 {false []}"},
		{"s", batch("execute_all", permit, broken, `{}`, deny, permit), "200 {false [{true []} {false []} {false []} {false []} {true []}]}"},
		{"s", batch("deny_on_first_deny", permit, deny, permit), "200 {false [{true []} {false []}]}"},
		{"s", batch("permit_on_first_permit", deny, permit, deny), "200 {false [{false []} {true []}]}"},
		{"s", batch("", `{"action":{"name":"most"},"resource":{"type":"gpu"}}`), "200 {false [{false []}]}"},
		{"s", strings.TrimSuffix(costly(50_000), "}") + `,"evaluations":[{}` + strings.Repeat(",{}", 99) + `]}`, "413 {false []}"},
		{"s", batch("whatever", permit), "400 {false []}"},
		{"s", `{` + ann + `,` + gpu + `,"action":{"name":"most"},"evaluations":[]}`, "200 {true []}"},
	} {
		r := s.request("gpu", "POST /access/v1/evaluation"+c.endpoint, c.body)
		r.Header.Set("X-Request-ID", "42")
		if got := s.send(r); fmt.Sprint(got.status, " ", decisionIn(got.body)) != c.want || got.header.Get("X-Request-ID") != "42" || !json.Valid([]byte(got.body)) {
			t.Errorf("%.200s gave %d %s", c.body, got.status, got.body)
		}
	}
	for body, want := range map[string]string{
		costly(300): "cost limit exceeded",
		`{` + ann + `,` + gpu + `,"action":{"name":"costly"}}`:                           "no such key: l",
		`{` + ann + `,"resource":{"type":"gpu","id":"secret"},"action":{"name":"most"}}`: "the permission's condition does not hold",
	} {
		if got := s.call("gpu", "POST /access/v1/evaluation", body); !strings.Contains(got.body, want) || !json.Valid([]byte(got.body)) {
			t.Errorf("%.200s gave %s, want %s", body, got.body, want)
		}
	}
	r := s.request("gpu", "POST /access/v1/evaluation", costly(1))
	if r.Header.Set("Content-Type", "text/plain"); s.send(r).status != http.StatusBadRequest {
		t.Error("a wrong content type was taken")
	}
	r = s.request("", "GET /.well-known/authzen-configuration", "")
	if r.Host = "elsewhere.example"; !strings.Contains(s.send(r).body, `"access_evaluation_endpoint":"`+s.url+`/access/v1/evaluation"`) {
		t.Error("discovery follows the Host header")
	}
	if testkit.Must(s.Grants.Request(t.Context(), testkit.Operator, contract.GrantRequest{User: "ann", Service: "gpu", Action: "most"})).Allowed {
		t.Error("a grant for any object passed a condition on the object")
	}
}
