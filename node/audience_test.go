package node_test

import (
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire"
)

const audiencePolicy = `
roles:
  - name: member
    trust: [0, 1]
    allow:
      - {service: data, actions: [read, list]}
      - {service: data, actions: [write], objects: ["/projects/*"]}
      - {service: gpu, actions: [submit]}
      - {service: wiki, actions: [read, storage.read]}
      - {service: portal, actions: [read]}
      - {service: anywhere, actions: [read]}
services:
  - {name: data, kind: storage, audience: "https://data"}
  - {name: gpu, kind: compute}
  - {name: wiki, audience: "https://wiki"}
  - {name: portal, audience: "https://data"}
  - {name: anywhere, audience: "https://wlcg.cern.ch/jwt/v1/any"}
guests:
  - {domain: "*", max_role: member}
`

// A verifier of the WLCG profile decides by identity when a token has no scope of the profile (§2.2.3).
// It refuses a token for another audience (§2.1.1), and one without wlcg.ver is no token of the profile (§4.3.3).
func TestGridSoftwareAcceptsNoGrantWithoutAWLCGScope(t *testing.T) {
	type claims struct {
		Scope    string `json:"scope"`
		Audience string `json:"aud"`
		Profile  any    `json:"wlcg.ver"`
	}
	atHomeAndAbroad(t, func(t *testing.T, home, host testNode, data string) {
		testkit.Must(host.Policy.Apply(contract.PolicyChange{Text: audiencePolicy}))
		for _, c := range []struct {
			service string
			actions []string
			object  string
			want    claims
		}{
			{"data", []string{"write"}, "/projects/x", claims{"storage.modify:/projects/x", "https://data", "1.0"}},
			{"data", []string{"write", "read"}, "/projects/", claims{"troth.write storage.read:/projects/", "https://data", "1.0"}},
			{"data", []string{"write"}, "/projects/", claims{"troth.write", "urn:troth:data", nil}},
			{"data", []string{"read"}, "x storage.read:/", claims{"troth.read", "urn:troth:data", nil}},
			{"data", []string{"list"}, "/projects/x", claims{"troth.list", "urn:troth:data", nil}},
			{"gpu", []string{"submit"}, "", claims{"compute.create", "gpu", "1.0"}},
			{"gpu", []string{"submit"}, "short", claims{"troth.submit", "urn:troth:gpu", nil}},
			{"wiki", []string{"read", "storage.read"}, "/", claims{"troth.read troth.storage.read", "https://wiki", nil}},
			{"portal", []string{"read"}, "", claims{"troth.read", "urn:troth:portal", nil}},
			{"anywhere", []string{"read"}, "", claims{"troth.read", "urn:troth:anywhere", nil}},
		} {
			service := c.service + data[len("data"):]
			first := home.request(t, contract.GrantRequest{Service: service, Actions: wire.ListOf(c.actions...), Object: c.object, RenewFor: 3600})
			if !first.Allowed {
				t.Fatalf("%+v was refused: %s", c, first.Reason)
			}
			for _, g := range []contract.Grant{first, home.renew(t, first)} {
				var got claims
				token := testkit.Must(jwt.ParseSigned(*g.Token, []jose.SignatureAlgorithm{jose.ES256}))
				if testkit.Check(t, token.Claims(host.Grants.Keys.Public(), &got)); got != c.want {
					t.Errorf("%+v gave %+v", c, got)
				}
				testkit.Check(t, host.claims(g).Covers(c.service, c.actions[0], c.object))
			}
		}
	})
}
