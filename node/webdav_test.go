package node_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire"
)

const davPolicy = `
roles:
  - {name: member, trust: [0, 1], allow: [{service: data, actions: [read, write], objects: ["/projects/*"]}]}
services:
  - {name: data, kind: storage, budget: {requests: 1000, refused: 1000, per: 1d}}
  - {name: other}
routes:
  - {host: other, path: "/*", service: other, action: write}
  - {methods: [GET, DELETE], path: "/projects/x/shared/admin/*", service: other, action: write}
  - {methods: [DELETE], path: "/projects/x/kept/*", service: data, action: purge}
  - {methods: [GET], path: "/projects/x/odd/private/*", service: other, action: write}
  - {methods: [GET, POST, COPY], path: "/projects/x/odd/*", service: data, action: read, special_characters: true, preflight: true}
  - {methods: [GET, POST, COPY], path: "/*", service: data, action: read}
  - {methods: [PUT, DELETE, MOVE], path: "/*", service: data, action: write}
`

func TestEveryPathAndMethodThatARequestNamesIsDecided(t *testing.T) {
	t.Parallel()
	n := newNode(t, "alpha")
	n.apply(davPolicy)
	testkit.Must(n.Users.Add(contract.NewUser{Name: "ann", Role: "member"}))
	tokens := map[string]string{}
	for _, actions := range []string{"read", "read,write"} {
		request := contract.GrantRequest{User: "ann", Service: "data", Actions: wire.ListOf(strings.Split(actions, ",")...), Object: "/projects/x"}
		tokens[actions] = *testkit.Must(n.Grants.Request(t.Context(), testkit.Operator, request)).Token
	}
	const counted, spared = contract.CountedRefusal, contract.NotCounted
	for _, c := range []struct {
		actions, line, headers, refusal string
		outcome                         contract.Outcome
	}{
		{"read,write", "MOVE /projects/x/a", "Destination: https://data.example.org:8443/projects/x/b%20c", "", contract.CountedRequest},
		{"read,write", "COPY /projects/x/a", "Destination: /projects/x/b", "", contract.CountedRequest},
		{"read,write", "MOVE /projects/x/a", "Destination: HTTP://data/projects/y/b", `amounts to PUT "/projects/y/b"`, counted},
		{"read,write", "MOVE /projects/x/a", "Destination: https://other/projects/x/b", "amounts to PUT", counted},
		{"read,write", "COPY /projects/y/a", "Destination: /projects/x/b", "/projects/y/a", counted},
		{"read,write", "MOVE /projects/x/a", "Destination: /projects/x/../y/b", "ambiguous", counted},
		{"read,write", "MOVE /projects/x/a", "Destination: //data/projects/x/b", "ambiguous", spared},
		{"read,write", "MOVE /projects/x/a", "Destination: b", "ambiguous", spared},
		{"read,write", "MOVE /projects/x/a", "Destination: /projects/x/b?/../../y/b", "ambiguous", spared},
		{"read,write", "MOVE /projects/x/a", "Destination: /projects/x/b, /projects/y/b", "ambiguous", spared},
		{"read,write", "MOVE /projects/x/a", "Destination: /projects/x/b|Destination: /projects/y/b", "ambiguous", spared},
		{"read,write", "MOVE /projects/x/a", "", "the proxy has to pass on", spared},
		{"read", "COPY /projects/x/a", "Destination: /projects/x/b", "amounts to PUT", counted},
		{"read,write", "COPY /projects/x/a", "Destination: /projects/x/kept/b", `amounts to DELETE "/projects/x/kept/b"`, counted},
		{"read,write", "MOVE /projects/x/kept/a", "Destination: /projects/x/b", `amounts to DELETE "/projects/x/kept/a"`, counted},
		{"read,write", "COPY /projects/x/a", "Source: https://data/projects/y/a|Destination: /projects/x/b", "third-party", spared},

		// A folder that holds another service's route is refused, and the folder beside it is not.
		{"read,write", "COPY /projects/x/shared/admin", "Destination: /projects/x/b", `amounts to GET "/projects/x/shared/admin/"`, counted},
		{"read,write", "COPY /projects/x/shared", "Destination: /projects/x/b", `amounts to GET "/projects/x/shared/admin/"`, counted},
		{"read,write", "COPY /projects/x/b", "Destination: /projects/x/shared", `amounts to DELETE "/projects/x/shared/admin/"`, counted},
		{"read,write", "DELETE /projects/x/shared/", "", `amounts to DELETE "/projects/x/shared/admin/"`, counted},
		{"read,write", "DELETE /projects/x/shared/administration", "", "", contract.CountedRequest},
		{"read,write", "COPY /projects/x/shared/notes/", "Destination: /projects/x/notes/", "", contract.CountedRequest},

		{"read,write", "POST /projects/x/a", "X-HTTP-Method-Override: delete", "", contract.CountedRequest},
		{"read", "POST /projects/x/a", "X-HTTP-Method-Override: delete", "amounts to DELETE", counted},
		{"read", "POST /projects/x/a", "X_Method_Override: PUT", "amounts to PUT", counted},
		{"read", "POST /projects/x/a", "X-HTTP-Method: GET,PUT", "not one method", counted},
		{"read", "POST /projects/x/a?a=1&%5Fmethod=PUT", "", "amounts to PUT", counted},
		{"read", "POST /projects/x/a?payment_method=card&_method=", "", "", contract.CountedRequest},
		{"read,write", "POST /projects/x/a", "X-HTTP-Method: MOVE|Destination: /projects/y/b", "amounts to PUT", counted},
		{"read", "GET /projects/x/a", "X-Rewrite-URL: /projects/y/b", "amounts to GET", counted},
		{"read", "GET /projects/x/a?b", "X-Original-URL: https://data/projects/x/a?b", "", contract.CountedRequest},

		{"read", "GET /projects/x/odd/100%25%20%231;a%3F", "", "", contract.CountedRequest},
		{"read", "GET /projects/x/100%25", "", "special_characters", spared},
		{"read", "GET /projects/x/odd/..;/..;/y/a", "", "ambiguous", spared},
		{"read", "GET /projects/x/odd/%252e%252e/a", "", "ambiguous", spared},
		{"read", "GET /projects/x/odd/a#b", "", "ambiguous", spared},

		{"", "OPTIONS /projects/x/odd/a", "Origin: https://app|Access-Control-Request-Method: GET", "", spared},
		{"", "OPTIONS /projects/x/a", "Origin: https://app|Access-Control-Request-Method: GET", "token", spared},
		{"", "OPTIONS /projects/x/odd/private/a", "Origin: https://app|Access-Control-Request-Method: GET", "token", spared},
		{"", "OPTIONS /projects/x/odd/a", "", "token", spared},
		{"", "GET /projects/x/odd/a", "Origin: https://app|Access-Control-Request-Method: GET", "token", spared},
		{"", "OPTIONS /projects/x/odd/a?_method=GET", "Origin: https://app|Access-Control-Request-Method: GET", "token", spared},
	} {
		in := node.Passage{Host: "data", Token: tokens[c.actions], Header: &http.Header{}}
		in.Method, in.Target, _ = strings.Cut(c.line, " ")
		for header := range strings.SplitSeq(c.headers, "|") {
			name, value, _ := strings.Cut(header, ": ")
			in.Header.Add(name, value)
		}
		_, outcome, err := n.Gate.PassCounted(in)
		if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) || outcome != c.outcome {
			t.Errorf("%+v: got %v, counted as %q", c, err, outcome)
		}
	}
}
