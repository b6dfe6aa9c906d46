package client

import (
	"context"

	"github.com/troth-node/troth/node/contract"
)

// ReportIncident reports that a user has misused a service.
func (c *Client) ReportIncident(ctx context.Context, in contract.Incident) (contract.Reported, error) {
	return post[contract.Reported](ctx, c, "/v1/incidents", in)
}

// ReportUsage counts part of a server's log against a service's budget.
func (c *Client) ReportUsage(ctx context.Context, r contract.UsageReport) (contract.Ingested, error) {
	return post[contract.Ingested](ctx, c, "/v1/usage", r)
}

// Logs returns how far the logs of a service have been counted.
func (c *Client) Logs(ctx context.Context, q contract.LogsQuery) (contract.Logs, error) {
	return get[contract.Logs](ctx, c, "/v1/usage/logs", q)
}

// AnnounceDowntime announces or ends the downtime of a service.
func (c *Client) AnnounceDowntime(ctx context.Context, d contract.DowntimeChange) (contract.Announced, error) {
	return post[contract.Announced](ctx, c, "/v1/services/downtime", d)
}
