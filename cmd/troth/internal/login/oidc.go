package login

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// Session holds a user's tokens from an OpenID provider, and what is needed to refresh them.
type Session struct {
	ClientID      string `json:"client_id"`
	TokenURL      string `json:"token_url"`
	RevocationURL string `json:"revocation_url,omitempty"`
	// ClientSecret is sent by HTTP Basic, or in the form if SecretInForm is set.
	ClientSecret string `json:"client_secret,omitempty"`
	SecretInForm bool   `json:"secret_in_form,omitempty"`
	// Bearer is the token that the node takes: the ID token if UseID is set, and else the access token.
	Bearer  string    `json:"bearer"`
	UseID   bool      `json:"use_id,omitempty"`
	Expires time.Time `json:"expires"`
	Refresh string    `json:"refresh,omitempty"`
}

const (
	providerTimeout = 20 * time.Second
	maxDocument     = 1 << 20
	// A token is refreshed when it has less than this left.
	margin = 30 * time.Second
)

// webClient trusts the machine's CAs and the node's. It follows no redirect, which could carry a token elsewhere.
func (s *Session) webClient(caFile string) (*http.Client, error) {
	pool, err := x509.SystemCertPool()
	if err == nil && caFile != "" {
		err = client.AddCAs(pool, caFile)
	}
	return &http.Client{
		Timeout: providerTimeout, Transport: secretSender{s, &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: pool}}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, err
}

type provider struct {
	Issuer     string `json:"issuer"`
	Device     string `json:"device_authorization_endpoint"`
	Token      string `json:"token_endpoint"`
	Revocation string `json:"revocation_endpoint"`
}

func discover(ctx context.Context, web *http.Client, issuer string) (p provider, _ error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", nil)
	if err != nil || !config.Private(issuer) {
		return p, fmt.Errorf("the node's provider %.200q is not an https URL: ask the node's operator to correct oidc.issuer", issuer)
	}
	response, err := web.Do(request)
	if err != nil {
		return p, err
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode != http.StatusOK || json.NewDecoder(io.LimitReader(response.Body, maxDocument)).Decode(&p) != nil:
		return p, fmt.Errorf("%s gives no discovery document (%s)", request.URL, response.Status)
	case p.Issuer != issuer:
		return p, fmt.Errorf("the provider gives its issuer as %.200q, but the node's oidc.issuer is %.200q", p.Issuer, issuer)
	case !config.Private(p.Device) || !config.Private(p.Token):
		return p, fmt.Errorf("%s offers no device flow over https", issuer)
	}
	return p, nil
}

func (s *Session) config() *oauth2.Config {
	return &oauth2.Config{ClientID: s.ClientID, Endpoint: oauth2.Endpoint{TokenURL: s.TokenURL, AuthStyle: oauth2.AuthStyleInParams}}
}

// ByDevice signs in with the device flow (RFC 8628). It calls tell with the page and the code for the user, and waits
// for the user to confirm. The session uses the access token or, if accept rejects that, the ID token.
func ByDevice(ctx context.Context, flow contract.DeviceFlow, caFile string, tell func(address, code string), accept func(bearer string) error) (*Session, error) {
	s := &Session{ClientID: flow.ClientID, ClientSecret: flow.ClientSecret}
	web, err := s.webClient(caFile)
	if err != nil {
		return nil, err
	}
	p, err := discover(ctx, web, flow.Issuer)
	if err != nil {
		return nil, err
	}
	s.TokenURL, s.RevocationURL = p.Token, p.Revocation
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, oauth2.HTTPClient, web), time.Hour)
	defer cancel()
	oauth := s.config()
	oauth.Scopes, oauth.Endpoint.DeviceAuthURL = flow.Scopes, p.Device
	var challenge, proof []oauth2.AuthCodeOption
	if flow.PKCE {
		verifier := oauth2.GenerateVerifier()
		challenge, proof = append(challenge, oauth2.S256ChallengeOption(verifier)), append(proof, oauth2.VerifierOption(verifier))
	}
	device, err := oauth.DeviceAuth(ctx, challenge...)
	if isOutage(err) {
		return nil, fmt.Errorf("%s cannot begin a sign-in now, so try again later: %w", flow.Issuer, brief(err))
	} else if err != nil {
		return nil, fmt.Errorf("%s refuses the client %q with the scopes %q: %w", flow.Issuer, flow.ClientID, flow.Scopes, brief(err))
	}
	tell(cmp.Or(device.VerificationURIComplete, device.VerificationURI), device.UserCode)
	token, err := awaitToken(ctx, oauth, *device, proof...)
	if err != nil {
		return nil, err
	}
	s.take(token)
	if err = accept(s.Bearer); err == nil {
		return s, nil
	}
	s.UseID = true
	if s.take(token); s.Bearer == "" {
		return nil, err
	} else if idErr := accept(s.Bearer); idErr != nil && idErr.Error() != err.Error() {
		return nil, fmt.Errorf("the node accepts neither the access token (%w) nor the ID token (%w)", err, idErr)
	} else if idErr != nil {
		return nil, err
	}
	return s, nil
}

var anyAlgorithm = []jose.SignatureAlgorithm{jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA}

// take stores the provider's tokens. It reads the expiry without verifying the token, because the node does that.
func (s *Session) take(token *oauth2.Token) {
	s.Bearer, s.Expires, s.Refresh = token.AccessToken, token.Expiry, cmp.Or(token.RefreshToken, s.Refresh)
	if s.UseID {
		s.Bearer, _ = token.Extra("id_token").(string)
	}
	var claims jwt.Claims
	if parsed, err := jwt.ParseSigned(s.Bearer, anyAlgorithm); err == nil && parsed.UnsafeClaimsWithoutVerification(&claims) == nil && claims.Expiry != nil {
		s.Expires = claims.Expiry.Time()
	}
}

func (s *Session) fresh() bool { return time.Until(s.Expires) > margin }

func (s *Session) refresh(ctx context.Context, caFile string) error {
	if s.Refresh == "" {
		return errOver
	}
	web, err := s.webClient(caFile)
	if err != nil {
		return err
	}
	token, err := s.config().TokenSource(context.WithValue(ctx, oauth2.HTTPClient, web), &oauth2.Token{RefreshToken: s.Refresh}).Token()
	if err != nil {
		return refreshFailure(err)
	}
	if s.take(token); s.Bearer == "" {
		return errOver
	}
	return nil
}

// refreshFailure says that a sign-in has expired only if the provider has refused the refresh token itself.
func refreshFailure(err error) error {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		return fmt.Errorf("the provider cannot be reached to refresh your sign-in: %w", err)
	}
	// Some providers refuse a token with a bare 400 or 401. Other answers without a code come from a proxy in front of the provider.
	bareRefusal := answer.ErrorCode == "" && (answer.Response.StatusCode == http.StatusBadRequest || answer.Response.StatusCode == http.StatusUnauthorized)
	switch {
	case bareRefusal || answer.ErrorCode == "invalid_grant" || answer.ErrorCode == "invalid_token":
		return errOver
	case isOutage(err) || answer.ErrorCode == "":
		return fmt.Errorf("the provider cannot refresh your sign-in now, so try again later: %w", brief(err))
	}
	return contract.Unauthenticated.Errorf(`the provider refuses to refresh your sign-in (%v): run "troth login" again`, err)
}

var errOver = contract.Unauthenticated.Errorf(`your sign-in has expired: run "troth login" again`)

// tokenSource reads the store for each request, since another process may have refreshed the session.
type tokenSource struct {
	store Store
	url   string
}

func (t tokenSource) Token(ctx context.Context) (bearer string, _ error) {
	l, err := t.store.Find(t.url)
	if l == nil || l.OIDC == nil {
		return "", cmp.Or(err, ErrNone)
	} else if l.OIDC.fresh() {
		return l.OIDC.Bearer, nil
	}
	err = t.store.change(func(logins []Login) (_ []Login, err error) {
		i := indexOf(logins, t.url)
		if i < 0 || logins[i].OIDC == nil {
			return nil, ErrNone
		} else if !logins[i].OIDC.fresh() {
			err = logins[i].OIDC.refresh(ctx, logins[i].CAFile)
		}
		bearer = logins[i].OIDC.Bearer
		return logins, err
	})
	if err != nil && time.Now().Before(l.OIDC.Expires) {
		return l.OIDC.Bearer, nil
	}
	return bearer, err
}

// Revoke tells the provider that the refresh token is given up (RFC 7009), if it offers that.
func (l Login) Revoke(ctx context.Context) error {
	if l.OIDC == nil || l.OIDC.Refresh == "" || !config.Private(l.OIDC.RevocationURL) {
		return nil
	}
	web, err := l.OIDC.webClient(l.CAFile)
	form := url.Values{"token": {l.OIDC.Refresh}, "token_type_hint": {"refresh_token"}, "client_id": {l.OIDC.ClientID}}
	request, requestErr := http.NewRequestWithContext(ctx, http.MethodPost, l.OIDC.RevocationURL, strings.NewReader(form.Encode()))
	if err := cmp.Or(err, requestErr); err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := web.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("it answered %s", response.Status)
	}
	return nil
}
