package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/troth-node/troth/cmd/troth/internal/accesslog"
	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/budget"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/record"
)

// This file holds what "troth ingest" and "troth replay" do with an access log.

// logFormat returns the format of an access log, and false if the flags name another.
func (in *inputFlags) logFormat() (accesslog.Format, bool) {
	format := accesslog.Format(in.format)
	return format, format == accesslog.Nginx || format == accesslog.Caddy
}

func (c *cli) ingestLog(ctx context.Context, path string, feed *accesslog.Feed, follow bool) (err error) {
	if follow && (path == "-" || feed.DryRun) {
		return usage("--follow needs the name of a file, and cannot be a dry run")
	} else if follow {
		feed.Node = &patientNode{cli: c}
	} else if feed.Node, err = c.client(); err != nil {
		return err
	}
	if err := feed.Sync(ctx); err != nil {
		return err
	}
	if follow {
		c.note("Following %s for the service %s.", path, feed.Service)
		err = feed.Follow(ctx, path, c.note)
	} else {
		err = withFile(path, func(log *os.File) error { return feed.Read(ctx, log) })
	}
	return c.finishIngest(path, feed.Tally, err, "", feed.DryRun)
}

func (c *cli) replayLog(path string, format accesslog.Format, cfg config.Config, policy *rbac.Policy, service, role string) error {
	s, err := policy.Metered(service)
	if err != nil {
		return fmt.Errorf("%w; use --policy FILE to try another policy", err)
	}
	replay := accesslog.Replay{Format: format, Rules: record.Rules{Params: cfg.Trust, Policy: policy}, Service: s, Role: policy.Role(role)}
	var result accesslog.Replayed
	if err := withFile(path, func(log *os.File) (err error) {
		result, err = replay.Run(log)
		return err
	}); err != nil {
		return err
	}
	if replay.Tally.Accepted == 0 {
		err = fmt.Errorf("%s holds no request with a grant, so there is nothing to replay", path)
	} else {
		err = report(c, result, func(r accesslog.Replayed) { c.showLogReplay(r, s.Budget) })
	}
	for _, line := range tallyLines(replay.Tally) {
		c.note("%s", line)
	}
	return errors.Join(err, c.rejections(path, replay.Tally))
}

func (c *cli) showLogReplay(r accesslog.Replayed, b budget.Budget) {
	const shown = 30
	var rows [][]string
	past, stopped := 0, 0
	for _, u := range r.Users {
		verdict := when(u.Peak > 1, "past the budget")
		if u.Peak > 1 {
			past++
		}
		if u.Stops > 0 {
			stopped++
			verdict = fmt.Sprintf("stopped %s, first on %s; %s denied", plural(u.Stops, "time"), u.FirstStop.Local().Format(time.DateTime), plural(int(u.Denied), "request"))
		}
		rows = append(rows, []string{
			u.Name, u.Role, figure(u.Trust), strconv.FormatInt(u.Requests, 10), budget.FormatBytes(u.Bytes), strconv.FormatInt(u.Refused, 10), fmt.Sprintf("%.0f%%", 100*u.Peak), verdict,
		})
	}
	c.table("USER|ROLE|>TRUST|>REQUESTS|>BYTES|>REFUSED|>PEAK OF BUDGET|", rows[:min(len(rows), shown)])
	if len(rows) > shown {
		c.say("And %d more, who used less; --json lists all.", len(rows)-shown)
	}
	c.say("PEAK OF BUDGET is the most that the user used within one period, as a share of the budget.")
	c.say("Of %s, %d would have passed the budget of %s for %s, and %d would have lost the service.", plural(len(r.Users), "user"), past, r.Service, config.FormatDuration(b.Per), stopped)
}
