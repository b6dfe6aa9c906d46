package client

import (
	"context"
	"io"
	"net/http"

	"github.com/troth-node/troth/node/contract"
)

// Backup returns a stream of a backup, which the caller closes.
func (c *Client) Backup(ctx context.Context) (io.ReadCloser, error) {
	return c.send(ctx, http.MethodGet, "/v1/backup", nil)
}

// Rotate replaces the node's keys.
func (c *Client) Rotate(ctx context.Context, r contract.Rotation) (contract.Rotated, error) {
	return post[contract.Rotated](ctx, c, "/v1/keys/rotate", r)
}

// AcceptClock tells the node that its machine's clock is right after a clock jump.
func (c *Client) AcceptClock(ctx context.Context) (contract.Clock, error) {
	return post[contract.Clock](ctx, c, "/v1/clock/accept", contract.None{})
}

// Examine has the node check itself and its peers.
func (c *Client) Examine(ctx context.Context) (contract.Findings, error) {
	return get[contract.Findings](ctx, c, "/v1/doctor", contract.None{})
}

// Reload has the node read policy.yaml and config.yaml again.
func (c *Client) Reload(ctx context.Context) (contract.Reloaded, error) {
	return post[contract.Reloaded](ctx, c, "/v1/reload", contract.None{})
}

// Ping returns nil if the node answers. It needs no token.
func (c *Client) Ping(ctx context.Context) error {
	_, err := get[contract.Health](ctx, c, "/healthz", contract.None{})
	return err
}

// Exempt exempts some users' jobs from being rated, for a limited time.
func (c *Client) Exempt(ctx context.Context, e contract.Exemption) (contract.Exempted, error) {
	return post[contract.Exempted](ctx, c, "/v1/users/exempt", e)
}

// Report sums up how efficiently jobs used the resources that they were allocated.
func (c *Client) Report(ctx context.Context, q contract.ReportQuery) (contract.Report, error) {
	return get[contract.Report](ctx, c, "/v1/report", q)
}
