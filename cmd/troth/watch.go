package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"regexp"
	"time"

	"github.com/troth-node/troth/node/contract"
)

// passing matches what changes in a report only because time passes: an age, a chart with its start, and the date of a vector.
var passing = regexp.MustCompile(`\d+[smhd] ago|SINCE [\d :-]+|[▁-█]{48}|"vector_time":"[^"]*"|"history":\[\{"time":"[^"]*"`)

// watch prints a report each second until the context ends. In a terminal each report replaces the last. Elsewhere, and as JSON or CSV,
// only those that differ are printed. Once it has shown one report, it waits through an outage of the node.
func (c *cli) watch(ctx context.Context, show func(*cli) error) error {
	const clearScreen = "\x1b[H\x1b[2J"
	redraw := isTerminal(c.out) && !c.json && !c.csv
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	var last []byte
	for waiting := false; ; {
		var next bytes.Buffer
		buffered := *c
		buffered.out, buffered.log = &next, io.Discard
		err := show(&buffered)
		switch gist := bytes.Join(bytes.Fields(passing.ReplaceAll(next.Bytes(), nil)), []byte(" ")); {
		case ctx.Err() != nil:
			return nil
		case err != nil && (last == nil || !isOutage(err)):
			return err
		case err != nil && !waiting:
			c.note("The node does not answer, so troth will keep trying: %v", err)
		case err != nil:
		case redraw:
			last = gist
			fmt.Fprintf(c.out, "%s%s\nAs of %s. Press Ctrl-C to stop.\n", clearScreen, &next, time.Now().Format(time.TimeOnly))
		case !bytes.Equal(gist, last):
			last = gist
			fmt.Fprint(c.out, &next, when(!c.json && !c.csv, "As of "+time.Now().Format(time.TimeOnly)+".\n\n"))
		}
		waiting = err != nil
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
	}
}

// isOutage reports whether an error of the client may pass by itself.
func isOutage(err error) bool {
	code := contract.CodeOf(err)
	return code == contract.Internal || code == contract.Unavailable
}
