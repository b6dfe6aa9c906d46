package api

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"strings"

	"github.com/troth-node/troth/node/contract"
)

// The discovery documents take their URLs from the settings, never from a request's Host.

func (s *server) base() string { return strings.TrimSuffix(s.node.Config().API.URL, "/") }

type authzenConfiguration struct {
	Point       string `json:"policy_decision_point"`
	Evaluation  string `json:"access_evaluation_endpoint"`
	Evaluations string `json:"access_evaluations_endpoint"`
	Subjects    string `json:"search_subject_endpoint"`
	Resources   string `json:"search_resource_endpoint"`
	Actions     string `json:"search_action_endpoint"`
}

func (s *server) authzenConfiguration() authzenConfiguration {
	v1 := s.base() + "/access/v1/"
	return authzenConfiguration{
		Point: s.base(), Evaluation: v1 + "evaluation", Evaluations: v1 + "evaluations",
		Subjects: v1 + "search/subject", Resources: v1 + "search/resource", Actions: v1 + "search/action",
	}
}

// openIDConfiguration has the fields that OpenID Connect Discovery requires. Verifiers of grants use it only
// to find the keys.
type openIDConfiguration struct {
	Issuer        string   `json:"issuer"`
	Keys          string   `json:"jwks_uri"`
	Algorithms    []string `json:"id_token_signing_alg_values_supported"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	ResponseTypes []string `json:"response_types_supported"`
	SubjectTypes  []string `json:"subject_types_supported"`
}

const noOAuthPath = "/oauth"

func (s *server) openIDConfiguration() openIDConfiguration {
	return openIDConfiguration{
		Issuer: s.node.Grants.Keys.Issuer(), Keys: s.base() + "/.well-known/jwks.json", Algorithms: []string{"ES256"},
		Authorization: s.base() + noOAuthPath, Token: s.base() + noOAuthPath, ResponseTypes: []string{"id_token"}, SubjectTypes: []string{"public"},
	}
}

// noOAuth answers at the authorisation and token endpoints, which the discovery document must name although a
// node does not implement OAuth.
func noOAuth(w http.ResponseWriter, _ *http.Request) {
	reply(w, http.StatusBadRequest, struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}{"unauthorized_client", "a troth node has no OAuth clients: grants come from POST /v1/grants"})
}

func (s *server) allowCaching(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", fmt.Sprintf("public, max-age=%.0f", s.node.Grants.Keys.CacheLife().Seconds()))
}

func (s *server) grantKeys(w http.ResponseWriter, _ *http.Request, _ contract.Caller) error {
	s.allowCaching(w, "application/json")
	_ = json.NewEncoder(w).Encode(s.node.Grants.Keys.Public()) // it fails only if the client has gone
	return nil
}

// grantCertificates serves the keys that verify grants as certificates, for software that cannot read a JWKS.
func (s *server) grantCertificates(w http.ResponseWriter, _ *http.Request, _ contract.Caller) error {
	all, err := s.node.Grants.Keys.Certificates()
	if err != nil {
		return err
	}
	s.allowCaching(w, "application/x-pem-file")
	for _, der := range all {
		_ = pem.Encode(w, &pem.Block{Type: "CERTIFICATE", Bytes: der}) // as above
	}
	return nil
}
