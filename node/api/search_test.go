package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// search returns the ids or names on all pages, with a bar between two pages.
func (s *site) search(kind, fields string, limit int) string {
	s.Helper()
	var pages []string
	for token := ""; len(pages) == 0 || token != "" && len(pages) < 100; {
		got := s.call("data", "POST /access/v1/search/"+kind, fmt.Sprintf(`{%s,"page":{"limit":%d,"token":%q}}`, fields, limit, token))
		var page found[struct{ ID, Name string }]
		if err := json.Unmarshal([]byte(got.body), &page); err != nil || got.status != http.StatusOK {
			return got.body
		}
		var names []string
		for _, r := range page.Results {
			names = append(names, r.ID+r.Name)
		}
		pages, token = append(pages, strings.Join(names, " ")), page.Page.Next
	}
	return strings.Join(pages, "|")
}

func TestSearches(t *testing.T) {
	s := newSite(t)
	for name, role := range map[string]string{"cy": "restricted", "di": "admin", "ed": "member", "flo": "member"} {
		testkit.Must(s.Users.Add(contract.NewUser{Name: name, Role: role}))
	}
	testkit.Must(s.Users.Change(contract.UserChange{Name: "ed", Action: contract.Suspend}))
	const ann, cy, write, file = `"subject":{"type":"user","id":"ann"}`, `"subject":{"type":"user","id":"cy"}`, `"action":{"name":"write"}`, `"resource":{"type":"data","id":"/projects/x"}`
	for _, c := range []struct {
		kind, fields string
		limit        int
		want         string
	}{
		{"subject", `"subject":{"type":"user"},` + write + "," + file, 0, "^ann bob di flo$"},
		{"subject", cy + "," + write + "," + file, 3, `^ann bob di\|flo$`},
		{"subject", `"subject":{"type":"group"},` + write + "," + file, 0, "^$"},
		{"subject", write + "," + file, 0, "the subject needs a type"},
		{"subject", ann + "," + write + `,"resource":{"type":"gpu","id":"x"}`, 0, "only about that service"},
		{"resource", ann + "," + write + `,"resource":{"type":"data"}`, 0, `^/projects/\*$`},
		{"resource", cy + "," + write + `,"resource":{"type":"data"}`, 0, "^$"},
		{"action", ann + "," + file, 1, `^read\|write$`},
		{"action", cy + "," + file, 0, "^read$"},
		{"action", ann, 0, "the resource needs a type"},
	} {
		if got := s.search(c.kind, c.fields, c.limit); !regexp.MustCompile(c.want).MatchString(got) {
			t.Errorf("%s with %s: got %q, want %q", c.kind, c.fields, got, c.want)
		}
	}
	var first found[action]
	testkit.Check(t, json.Unmarshal([]byte(s.call("data", "POST /access/v1/search/action", "{"+ann+","+file+`,"page":{"limit":1}}`).body), &first))
	if got := s.call("data", "POST /access/v1/search/action", "{"+cy+","+file+`,"page":{"token":"`+first.Page.Next+`"}}`); got.status != http.StatusBadRequest {
		t.Errorf("another search's token gave %d %s", got.status, got.body)
	}
}

func TestTheLimitCannotChangeBetweenPages(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"cy", "di"} {
		testkit.Must(s.Users.Add(contract.NewUser{Name: name, Role: "member"}))
	}
	const route, request = "POST /access/v1/search/subject", `{"subject":{"type":"user"},"action":{"name":"read"},"resource":{"type":"data","id":"/x"},"page":{%s}}`
	var first found[entity]
	testkit.Check(t, json.Unmarshal([]byte(s.call("data", route, fmt.Sprintf(request, `"limit":1`)).body), &first))
	for limit, want := range map[string]string{
		`,"limit":1`: `^200 .*"count":1.*"bob"`,
		``:           `^200 .*"count":1.*"bob"`,
		`,"limit":2`: `^400 .*limit has changed from 1 to 2`,
	} {
		got := s.call("data", route, fmt.Sprintf(request, `"token":"`+first.Page.Next+`"`+limit))
		if !regexp.MustCompile(want).MatchString(fmt.Sprint(got.status, " ", got.body)) {
			t.Errorf("the second page with %q gave %d %s", limit, got.status, got.body)
		}
	}
}

func TestUnknownFieldsAreIgnoredAndOnlyAUserIsOne(t *testing.T) {
	s := newSite(t)
	const body = `{"subject":{"type":"user","id":"ann","name":{"given":"Ann"}},"resource":{"type":"gpu","id":"x","name":7},"action":{"name":"submit","id":1,"type":[]},"x":1e999}`
	for _, route := range []string{"evaluation", "evaluations"} {
		if got := s.call("gpu", "POST /access/v1/"+route, body); got.body != `{"decision":true}` {
			t.Errorf("%s: got %d %s", route, got.status, got.body)
		}
	}
	robot := strings.Replace(body, `"user"`, `"robot"`, 1)
	if got := s.call("gpu", "POST /access/v1/evaluation", robot); !strings.Contains(got.body, "subject_types") {
		t.Errorf("a robot named ann got %s", got.body)
	}
	testkit.Must(s.Policy.Apply(contract.PolicyChange{Text: strings.Replace(s.Policy.Describe().Text, "subject_types: [user]", "", 1)}))
	if got := s.call("gpu", "POST /access/v1/evaluation", robot); got.body != `{"decision":true}` {
		t.Errorf("without subject_types, got %s", got.body)
	}
}

func TestDiscoveryHasWhatOIDCRequires(t *testing.T) {
	s := newSite(t)
	var document map[string]json.RawMessage
	testkit.Check(t, json.Unmarshal([]byte(s.call("none", "GET /.well-known/openid-configuration", "").body), &document))
	for field := range strings.FieldsSeq("issuer authorization_endpoint token_endpoint jwks_uri response_types_supported subject_types_supported id_token_signing_alg_values_supported") {
		if len(document[field]) < 3 {
			t.Errorf("%s is %s", field, document[field])
		}
	}
	if got := s.call("none", "GET /.well-known/jwks.json", ""); got.header.Get("Cache-Control") != "public, max-age=3600" {
		t.Errorf("the keys come with %v", got.header)
	}
}
