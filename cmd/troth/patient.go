package main

import (
	"context"
	"errors"
	"time"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

// patientNode reaches the node for a command that keeps running. It waits through an outage, and then looks the node up again in case its address has changed.
type patientNode struct {
	*cli
	node *client.Client
}

func (p *patientNode) Logs(ctx context.Context, q contract.LogsQuery) (contract.Logs, error) {
	return patiently(ctx, p, func() (contract.Logs, error) { return p.node.Logs(ctx, q) })
}

func (p *patientNode) ReportUsage(ctx context.Context, r contract.UsageReport) (contract.Ingested, error) {
	return patiently(ctx, p, func() (contract.Ingested, error) { return p.node.ReportUsage(ctx, r) })
}

// patiently repeats a call that can be repeated safely, until the node has answered it or the context ends.
func patiently[Reply any](ctx context.Context, p *patientNode, call func() (Reply, error)) (reply Reply, err error) {
	for waited := false; ; waited = true {
		if err = nil; p.node == nil {
			if p.node, err = p.client(); err != nil && !errors.Is(err, client.ErrNotRunning) {
				return reply, err
			}
		}
		if err == nil {
			reply, err = call()
		}
		if err == nil || !isOutage(err) || ctx.Err() != nil {
			if waited && err == nil {
				p.note("The node answers again.")
			}
			return reply, err
		}
		if p.node = nil; !waited {
			p.note("The node does not answer, so troth will keep trying: %v", err)
		}
		select {
		case <-ctx.Done():
			return reply, ctx.Err()
		case <-time.After(time.Second):
		}
	}
}
