package login

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"slices"
)

// secretSender adds a session's client secret to each form that is posted to the provider.
//
// A provider takes the secret by HTTP Basic or in the form (RFC 6749, section 2.3.1), and only the client's registration says which.
// So if the provider refuses the client, the other way is tried, and the session remembers the way that works.
type secretSender struct {
	session *Session
	next    http.RoundTripper
}

func (s secretSender) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodPost || s.session.ClientSecret == "" {
		return s.next.RoundTrip(r)
	}
	defer r.Body.Close()
	form, err := io.ReadAll(r.Body)
	if err != nil {
		return nil, err
	}
	first, refused, err := s.send(r, form, s.session.SecretInForm)
	if !refused {
		return first, err
	}
	second, refused, err := s.send(r, form, !s.session.SecretInForm)
	if refused {
		return first, nil
	} else if err == nil && !isOutageStatus(second.StatusCode) {
		s.session.SecretInForm = !s.session.SecretInForm
	}
	return second, err
}

// send posts a form with the secret, and reports whether the answer may be a refusal of the client. The answer's body is in memory.
func (s secretSender) send(r *http.Request, form []byte, inForm bool) (_ *http.Response, refused bool, _ error) {
	r = r.Clone(r.Context())
	if inForm {
		form = slices.Concat(form, []byte("&client_secret="+url.QueryEscape(s.session.ClientSecret)))
	} else {
		r.SetBasicAuth(url.QueryEscape(s.session.ClientID), url.QueryEscape(s.session.ClientSecret))
	}
	r.Body, r.ContentLength, r.GetBody = io.NopCloser(bytes.NewReader(form)), int64(len(form)), nil
	response, err := s.next.RoundTrip(r)
	if err != nil {
		return nil, false, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocument))
	if err != nil {
		return nil, false, err
	}
	answer := *response
	answer.Body = io.NopCloser(bytes.NewReader(body))
	var fault struct{ Error string }
	_ = json.Unmarshal(body, &fault) // an answer that is not JSON names no error
	refused = response.StatusCode == http.StatusUnauthorized || slices.Contains([]string{"invalid_client", "unauthorized_client", "invalid_request"}, fault.Error)
	return &answer, refused, nil
}
