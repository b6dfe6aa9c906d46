package accesslog

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/troth-node/troth/node/contract"
)

const grantID = "01a2aa31-9893-7bba-9b8e-ae454f0f947d"

// lines returns some lines of nginx's, each of which tells of ten bytes.
func lines(first, count int) string {
	var b strings.Builder
	for i := first; i < first+count; i++ {
		fmt.Fprintf(&b, `{"time":"2026-12-01T12:00:00+01:00","user":"ann","grant":%q,"counted":"request","status":"200","received":"3","sent":"7","id":"%d","request":"GET /%s"}`+"\n", grantID, i, "\xff")
	}
	return b.String()
}

// fakeNode keeps positions as a node does, and sums the bytes.
type fakeNode struct {
	mu        sync.Mutex
	positions map[string]uint64
	bytes     int64
}

func (n *fakeNode) Logs(context.Context, contract.LogsQuery) (contract.Logs, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return contract.Logs{Positions: maps.Clone(n.positions)}, nil
}

func (n *fakeNode) ReportUsage(_ context.Context, r contract.UsageReport) (out contract.Ingested, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if r.From != n.positions[r.Log] {
		return out, contract.Conflict.Errorf("another reader was there first")
	}
	n.positions[r.Log] = r.To
	for _, use := range r.Uses {
		n.bytes, out.Accepted = n.bytes+use.Bytes, out.Accepted+use.Lines
	}
	return out, nil
}

func (n *fakeNode) total() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.bytes
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	fmt.Fprint(w, text)
	_ = w.Close() // it writes to memory
	return b.String()
}

func TestALogCountsOnceInEveryFormThatItIsSavedIn(t *testing.T) {
	node, older, log := &fakeNode{positions: map[string]uint64{}}, lines(0, 5), lines(5, 5)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(lines(20, 1), "\xff", ""))
	check(t, err)
	for _, c := range []struct {
		form, text string
		bytes      int64
	}{
		{"while its fourth line is written", lines(5, 3) + lines(8, 1)[:40], 30},
		{"whole", log, 50},
		{"compressed", zipped(log), 50},
		{"from Windows", "\ufeff" + strings.ReplaceAll(log, "\n", "\r\n\r\n"), 50},
		{"from journalctl", strings.ReplaceAll(log, `{"time"`, `Dec 01 12:00:00 web nginx[71]: {"time"`), 50},
		{"after an older one", older + log, 100},
		{"before an older one, with a new line", log + lines(10, 1) + older, 110},
		{"with the hole that a crash leaves", log + lines(10, 1) + "\x00\x00\x00" + lines(11, 1), 120},
		{"as UTF-16", wide, 130},
		{"with a very long request", strings.Replace(lines(30, 1), "GET /", "GET /"+strings.Repeat(`\u003c`, 1<<20), 1), 140},
	} {
		feed := Feed{Node: node, Format: Nginx}
		check(t, feed.Sync(t.Context()), feed.Read(t.Context(), strings.NewReader(c.text)))
		if node.bytes != c.bytes || feed.Tally.Rejected > 0 {
			t.Fatalf("%s: %d bytes in all, want %d; %+v", c.form, node.bytes, c.bytes, feed.Tally)
		}
	}
}

const caddyLine = `{"level":"info","ts":1796122800.25,"msg":"handled request","request":{"headers":{"X-Troth-Grant":["forged"],"Content-Length":["40"]}},%s` +
	`"size":2,"status":%d,"resp_headers":{"X-Troth-User":["ann"],"X-Troth-Grant":["` + grantID + `"]}}`

func TestWhatALineTells(t *testing.T) {
	for _, c := range []struct {
		format     Format
		text, want string
	}{
		{Caddy, fmt.Sprintf(caddyLine, `"bytes_read":30,`, 201), "ann 01a2 request 32"},
		{Caddy, fmt.Sprintf(caddyLine, "", 201), "ann 01a2 request 42"},
		{Caddy, fmt.Sprintf(caddyLine, "", 500), "ann 01a2 request 2"},
		{Caddy, fmt.Sprintf(caddyLine, "", 403), "ann 01a2 no 2"},
		{Caddy, `{"ts":1796122800,"status":401,"request":{"headers":{"X-Troth-Grant":["` + grantID + `"]}},"resp_headers":{}}`, "  no 0"},
		{Caddy, lines(0, 1), "a field is not as the Caddy recipe writes it"},
		{Nginx, fmt.Sprintf(caddyLine, "", 200), "not the log format of the nginx recipe"},
		{Nginx, `10.0.0.1 - - [01/Dec/2026:12:00:00 +0100] "GET /` + strings.TrimSpace(lines(0, 1)), "this is not JSON"},
		{Nginx, strings.Replace(lines(0, 1), `"7"`, `"-7"`, 1), "is not a count"},
		{Nginx, strings.Replace(lines(0, 1), `"2026-12-01T12:00:00+01:00"`, `"12/01/2026"`, 1), "neither RFC 3339 nor Unix seconds"},
		{Nginx, strings.Replace(lines(0, 1), "+01:00", "+0100", 1), "ann 01a2 request 10"},
		{Nginx, strings.Replace(lines(0, 1), `:"request"`, `:"Request"`, 1), "is not a value of X-Troth-Counted"},
	} {
		line, err := c.format.parse(payload([]byte(c.text)))
		got := fmt.Sprintf("%s %.4s %s %d", line.User, line.Grant, line.Outcome, line.Bytes)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s gives %q, want %q", c.text, got, c.want)
		}
	}
}

func TestAFollowerSurvivesRotationTruncationAndRestarts(t *testing.T) {
	node, path, written := &fakeNode{positions: map[string]uint64{}}, filepath.Join(t.TempDir(), "troth.log"), 0
	write := func(name string, count int) {
		file, err := os.OpenFile(name, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
		check(t, err)
		_, err = file.WriteString(lines(written, count))
		check(t, err, file.Close())
		written += count
	}
	await := func(what string) {
		t.Helper()
		for deadline, tick := time.Now().Add(time.Minute), time.Tick(5*time.Millisecond); node.total() != int64(10*written); <-tick {
			if time.Now().After(deadline) || node.total() > int64(10*written) {
				t.Fatalf("after %s: %d bytes, want %d", what, node.total(), 10*written)
			}
		}
	}
	follow := func() (stop func()) {
		ctx, cancel := context.WithCancel(t.Context())
		feed, done := Feed{Node: node, Format: Nginx}, make(chan error)
		check(t, feed.Sync(ctx))
		go func() { done <- feed.Follow(ctx, path, t.Logf) }()
		return func() {
			cancel()
			check(t, <-done)
		}
	}
	stop := follow()
	write(path, 3)
	await("the log was made")

	check(t, os.Rename(path, path+".1"), os.WriteFile(path, nil, 0o600))
	write(path+".1", 2) // the server has not reopened its log yet
	write(path, 4)
	await("a rotation")

	check(t, os.Truncate(path, 0))
	write(path, 40)
	await("a truncation, and growth past the old size")

	stop()
	write(path, 5)
	text, err := os.ReadFile(path)
	check(t, err, os.WriteFile(filepath.Join(filepath.Dir(path), "troth-2026-12-01T12-00-00.000.log.gz"), []byte(zipped(string(text))), 0o600), os.Remove(path))
	write(path, 6)
	stop = follow()
	await("a rotation while nobody followed")

	second := follow()
	for range 3 {
		write(path, 7)
		await("a second follower has started")
	}
	stop()
	second()
	await("both have stopped")
}

func FuzzLog(f *testing.F) {
	for _, seed := range []string{lines(0, 2), fmt.Sprintf(caddyLine, "", 200), zipped(lines(0, 1)), "web-1  | " + lines(0, 1)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, format := range []Format{Nginx, Caddy} {
			node := &fakeNode{positions: map[string]uint64{}}
			var totals [2]int64
			for i := range totals {
				feed := Feed{Node: node, Format: format}
				check(t, feed.Sync(t.Context()))
				_ = feed.Read(t.Context(), strings.NewReader(text)) // a damaged file may fail
				totals[i] = node.bytes
			}
			if totals[0] != totals[1] {
				t.Errorf("a second reading has taken %d bytes to %d", totals[0], totals[1])
			}
		}
	})
}
