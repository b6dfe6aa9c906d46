package api

import (
	"bytes"
	"encoding/json"
	"flag"
	"io"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire"
)

const openAPIPath = "../../docs/openapi.json"

var update = flag.Bool("update", false, "rewrite "+openAPIPath)

// schemaOf describes a type as encoding/json writes it. Structs become components.
func schemaOf(t reflect.Type, components openapi3.Schemas) *openapi3.SchemaRef {
	var s *openapi3.Schema
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time]():
		s = openapi3.NewDateTimeSchema()
	case t == reflect.TypeFor[contract.Seconds]():
		s = openapi3.NewOneOfSchema(openapi3.NewFloat64Schema(), openapi3.NewStringSchema())
	case t == reflect.TypeFor[wire.List]():
		s = openapi3.NewArraySchema().WithItems(openapi3.NewStringSchema())
	case kind == reflect.Pointer:
		ref := schemaOf(t.Elem(), components)
		ref.Value.Nullable = ref.Ref == ""
		return ref
	case kind == reflect.Slice || kind == reflect.Array:
		s = openapi3.NewArraySchema()
		s.Items = schemaOf(t.Elem(), components)
	case kind == reflect.Map:
		s = openapi3.NewObjectSchema()
		s.AdditionalProperties.Schema = schemaOf(t.Elem(), components)
	case kind == reflect.Struct:
		s = objectOf(t, components)
		components[t.Name()] = s.NewRef()
		return openapi3.NewSchemaRef("#/components/schemas/"+t.Name(), s)
	case kind == reflect.String:
		s = openapi3.NewStringSchema()
	case kind == reflect.Bool:
		s = openapi3.NewBoolSchema()
	case kind == reflect.Float64:
		s = openapi3.NewFloat64Schema()
	default:
		s = openapi3.NewIntegerSchema()
	}
	return s.NewRef()
}

func objectOf(t reflect.Type, components openapi3.Schemas) *openapi3.Schema {
	s := openapi3.NewObjectSchema()
	for _, f := range reflect.VisibleFields(t) {
		if name, options, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" {
			if s.WithPropertyRef(name, schemaOf(f.Type, components)); options == "" {
				s.Required = append(s.Required, name)
			}
		}
	}
	return s
}

func describe(routes []route) *openapi3.T {
	schemas := openapi3.Schemas{}
	doc := &openapi3.T{
		OpenAPI: "3.0.3", Info: &openapi3.Info{Title: "The API of a troth node", Version: "1"},
		Security:   openapi3.SecurityRequirements{{"token": {}}},
		Components: &openapi3.Components{Schemas: schemas, SecuritySchemes: openapi3.SecuritySchemes{"token": {Value: openapi3.NewSecurityScheme().WithType("http").WithScheme("bearer")}}},
	}
	for _, r := range routes {
		method, path, _ := strings.Cut(r.pattern, " ")
		if !strings.HasPrefix(path, "/v1/") {
			continue
		}
		var kinds []string
		for _, kind := range r.callers {
			kinds = append(kinds, string(kind))
		}
		success := openapi3.NewResponse().WithDescription("Done").WithContent(openapi3.NewContentWithSchema(openapi3.NewStringSchema().WithFormat("binary"), []string{"application/octet-stream"}))
		if r.out != nil {
			success.WithJSONSchemaRef(schemaOf(r.out, schemas))
		}
		op := &openapi3.Operation{Summary: r.summary, Description: "Tokens: " + strings.Join(kinds, ", ") + ".", Responses: openapi3.NewResponses(
			openapi3.WithName("200", success),
			openapi3.WithName("default", openapi3.NewResponse().WithDescription("Failed").WithJSONSchemaRef(schemaOf(reflect.TypeFor[contract.Error](), schemas))))}
		if len(kinds) == 0 {
			op.Description, op.Security = "It needs no token.", openapi3.NewSecurityRequirements()
		}
		if method == http.MethodGet {
			in := objectOf(r.in, schemas)
			for _, f := range reflect.VisibleFields(r.in) {
				name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
				op.AddParameter(openapi3.NewQueryParameter(name).WithSchema(in.Properties[name].Value).WithRequired(slices.Contains(in.Required, name)))
			}
		} else {
			op.RequestBody = &openapi3.RequestBodyRef{Value: openapi3.NewRequestBody().WithRequired(true).WithJSONSchemaRef(schemaOf(r.in, schemas))}
		}
		doc.AddOperation(path, method, op)
	}
	return doc
}

func TestTheDescriptionListsTheRoutesAsTheyAre(t *testing.T) {
	want := append(testkit.Must(json.MarshalIndent(describe((&server{node: newSite(t).Node}).routes()), "", " ")), '\n')
	if *update {
		testkit.Check(t, os.WriteFile(openAPIPath, want, 0o644))
	}
	if !bytes.Equal(testkit.Must(os.ReadFile(openAPIPath)), want) {
		t.Error("docs/openapi.json is out of date: run go test ./node/api -update")
	}
}

func TestRealExchangesFitTheDescription(t *testing.T) {
	s := newSite(t)
	doc := testkit.Must(openapi3.NewLoader().LoadFromFile(openAPIPath))
	testkit.Check(t, doc.Validate(t.Context()))
	router := testkit.Must(legacy.NewRouter(doc))
	id := *s.grant("ann").ID
	now := time.Now().Format(time.RFC3339)
	for _, c := range [][2]string{
		{"POST /v1/ratings", `{"ratings":[{"time":"` + now + `","source":"a","target":"x","score":1},{"time":"` + now + `","source":"a","target":"a","score":1}]}`},
		{"POST /v1/invitations", `{"domain":"b"}`}, {"POST /v1/domains", `{"domain":"z","action":"block","ahead":true}`},
		{"GET /v1/status"}, {"GET /v1/domains"}, {"GET /v1/trust"}, {"GET /v1/trust/terms?domain=x"}, {"GET /v1/policy"},
		{"POST /v1/policy", `{"text":"roles: [{name: member, trust: [0, 1]}]","dry_run":true}`},
		{"POST /v1/users", `{"name":"cy","role":"member","attrs":{"k":"v"}}`}, {"POST /v1/user", `{"name":"cy","action":"suspend"}`},
		{"GET /v1/users?limit=1"}, {"GET /v1/user?name=ann"}, {"GET /v1/services"}, {"GET /v1/find?kind=compute&user=cy"},
		{"POST /v1/grants", `{"user":"ann","service":"data","action":"read"}`}, {"POST /v1/grants", `{"user":"no one","service":"data","action":"read"}`},
		{"POST /v1/grants/check", `{"id":"` + id + `"}`}, {"POST /v1/grants/revoke", `{"id":"` + id + `"}`},
		{"POST /v1/feedback", `{"grant":"` + id + `","by":"service","used":{"time":"2h","resource":4}}`},
		{"POST /v1/tokens", `{"kind":"user","name":"ann"}`}, {"GET /v1/tokens"}, {"POST /v1/tokens/revoke", `{"id":"admin"}`}, {"GET /v1/log"}, {"GET /v1/alerts"},
		{"GET /v1/doctor"}, {"POST /v1/keys/rotate", "{}"}, {"GET /v1/backup"},
	} {
		in := &openapi3filter.RequestValidationInput{
			Request: s.request("admin", c[0], c[1]), Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
		}
		var err error
		in.Route, _, err = router.FindRoute(in.Request)
		testkit.Check(t, err)
		got := s.call("admin", c[0], c[1])
		testkit.Check(t, openapi3filter.ValidateRequest(t.Context(), in), openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: in, Status: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.body)),
		}))
		if got.status != http.StatusOK {
			t.Errorf("%s: %d %s", c[0], got.status, got.body)
		}
	}
}
