package login

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/oauth2"
)

const (
	// defaultInterval is the seconds between two polls if the provider names none (RFC 8628, section 3.2).
	defaultInterval = 5
	// maxInterval is the seconds up to which outages slow the polling, unless the provider asks for more.
	maxInterval = 30
)

func isOutageStatus(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

// isOutage reports whether a request to the provider has failed for a reason that may pass, and was not refused.
func isOutage(err error) bool {
	if answer, answered := errors.AsType[*oauth2.RetrieveError](err); answered {
		return isOutageStatus(answer.Response.StatusCode) || answer.ErrorCode == "temporarily_unavailable" || answer.ErrorCode == "server_error"
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return err != nil && !untrusted
}

// brief returns an error without the page that a provider's proxy may have sent with it.
func brief(err error) error {
	if answer, answered := errors.AsType[*oauth2.RetrieveError](err); answered && answer.ErrorCode == "" {
		return fmt.Errorf("it answered %s", answer.Response.Status)
	}
	return err
}

// retryAfter returns the seconds for which the provider has asked to be left alone, or 0.
func retryAfter(err error) int64 {
	answer, answered := errors.AsType[*oauth2.RetrieveError](err)
	if !answered {
		return 0
	}
	header := answer.Response.Header.Get("Retry-After")
	if date, err := http.ParseTime(header); err == nil {
		return int64(time.Until(date)/time.Second) + 1
	}
	seconds, _ := strconv.ParseInt(header, 10, 32)
	return seconds
}

// awaitToken polls until the user has confirmed the code, the provider has refused it, or it has expired.
// After an outage it polls more slowly, as RFC 8628 asks in section 3.5.
func awaitToken(ctx context.Context, oauth *oauth2.Config, device oauth2.DeviceAuthResponse, options ...oauth2.AuthCodeOption) (*oauth2.Token, error) {
	if !device.Expiry.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, device.Expiry)
		defer cancel()
	}
	if device.Interval <= 0 {
		device.Interval = defaultInterval
	}
	var outage error
	for {
		token, err := oauth.DeviceAccessToken(ctx, &device, options...)
		expired := errors.Is(ctx.Err(), context.DeadlineExceeded)
		switch {
		case err == nil:
			return token, nil
		case expired && outage != nil:
			return nil, fmt.Errorf(`the code has expired, and the provider failed meanwhile (%w): run "troth login" again`, brief(outage))
		case expired:
			return nil, errors.New(`the code has expired unused: run "troth login" again, and confirm the new code in your browser`)
		case ctx.Err() != nil || !isOutage(err):
			return nil, fmt.Errorf("the provider has not signed you in: %w", brief(err))
		}
		outage = err
		device.Interval = max(device.Interval, min(2*device.Interval, maxInterval), retryAfter(err))
	}
}
