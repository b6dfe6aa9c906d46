// Package accesslog reads the access logs of nginx and Caddy, in the formats that troth's recipes configure.
//
// Forward auth sees a request before it is served, so only the log says how many bytes were transferred. A [Feed]
// sends those bytes to a node for "troth ingest", and can follow a log as it grows and is rotated. A [Replay] runs
// a log through a service's budget without a node, for "troth replay". Both parse each request into a [Line].
package accesslog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/troth-node/troth/node/contract"
)

// Format is the server that has written a log.
type Format string

// The formats.
const (
	Nginx Format = "nginx"
	Caddy Format = "caddy"
)

// Line is one request. It holds only what troth and the server have said, and nothing that the client could choose for another user.
type Line struct {
	Time time.Time
	// User is percent-encoded. It and Grant are empty if no valid grant was shown.
	User, Grant string
	Outcome     contract.Outcome
	// Bytes counts both directions.
	Bytes int64
}

// errNoRequest marks a line of Caddy's log that is not about a request.
var errNoRequest = errors.New("no request")

// nginx passes invalid UTF-8 through, and Caddy may write a header twice.
var lenient = json.JoinOptions(jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))

// stamp is what syslog, journalctl or docker-compose puts before a line. It has no quote, so it cannot be the start of another kind of line.
var stamp = regexp.MustCompile(`^[\w :.,+@|<>/\[\]-]{0,200}$`)

// payload returns a line without the spaces, byte-order mark and stamp around it. It is empty for a blank line.
func payload(text []byte) []byte {
	text = bytes.Trim(text, " \t\r\n\x00\x1a\ufeff")
	if start := bytes.IndexByte(text, '{'); start > 0 && stamp.Match(text[:start]) {
		return text[start:]
	}
	return text
}

// parse reads the payload of one line.
func (f Format) parse(text []byte) (Line, error) {
	if len(text) == 0 || text[0] != '{' {
		return Line{}, fmt.Errorf("this is not JSON, so it is not the log format of the %s recipe, which names each request's grant", f)
	}
	parse := parseNginx
	if f == Caddy {
		parse = parseCaddy
	}
	line, err := parse(text)
	if o := line.Outcome; err == nil && o != contract.CountedRequest && o != contract.CountedRefusal && o != contract.NotCounted {
		return Line{}, fmt.Errorf("%.40q is not a value of X-Troth-Counted", o)
	}
	return line, err
}

func parseNginx(text []byte) (Line, error) {
	var fields struct {
		Time     moment           `json:"time"`
		User     string           `json:"user"`
		Grant    *string          `json:"grant"`
		Counted  contract.Outcome `json:"counted"`
		Status   count            `json:"status"`
		Received count            `json:"received"`
		Sent     *count           `json:"sent"`
	}
	if err := json.Unmarshal(text, &fields, lenient); err != nil {
		return Line{}, faultIn(err, "nginx")
	} else if fields.Grant == nil || fields.Sent == nil || fields.Time.IsZero() {
		return Line{}, errors.New(`"time", "grant" or "sent" is missing, so this is not the log format of the nginx recipe`)
	}
	return Line{Time: fields.Time.Time, User: fields.User, Grant: *fields.Grant, Outcome: outcomeOf(fields.Counted, fields.Status), Bytes: int64(fields.Received + *fields.Sent)}, nil
}

func parseCaddy(text []byte) (Line, error) {
	var fields struct {
		Time    moment `json:"ts"`
		Status  count  `json:"status"`
		Sent    count  `json:"size"`
		Read    *count `json:"bytes_read"`
		Request struct {
			Headers struct {
				Length []string `json:"Content-Length"`
			} `json:"headers"`
		} `json:"request"`
		// The grant is read from the response, because the request's headers are logged as the client sent them.
		Response *struct {
			User    []string           `json:"X-Troth-User"`
			Grant   []string           `json:"X-Troth-Grant"`
			Counted []contract.Outcome `json:"X-Troth-Counted"`
		} `json:"resp_headers"`
	}
	switch err := json.Unmarshal(text, &fields, lenient); {
	case err != nil:
		return Line{}, faultIn(err, "Caddy")
	case fields.Time.IsZero():
		return Line{}, errors.New(`"ts" is missing, so this is not Caddy's log in the format json`)
	case fields.Response == nil:
		return Line{}, errNoRequest
	}
	var received count
	if fields.Read != nil {
		received = *fields.Read
	} else if fields.Status/100 == 2 { // Caddy 2.6 does not log what it has read, so the length of an upload that succeeded stands in
		_ = received.UnmarshalJSON([]byte(only(fields.Request.Headers.Length))) // without a length, nothing is added
	}
	r := fields.Response
	return Line{Time: fields.Time.Time, User: only(r.User), Grant: only(r.Grant), Outcome: outcomeOf(only(r.Counted), fields.Status), Bytes: int64(fields.Sent + received)}, nil
}

// faultIn words an error of the JSON decoder without the names of Go's types.
func faultIn(err error, server string) error {
	if e, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Errorf("a field is not as the %s recipe writes it: %.60s: %w", server, e.JSONPointer, cmp.Or(e.Err, errors.New("it is of another type")))
	}
	return fmt.Errorf("the JSON is faulty: %.200w", err)
}

// only returns the value of a header that is there once, and otherwise nothing.
func only[Text ~string](values []Text) Text {
	if len(values) != 1 {
		return ""
	}
	return values[0]
}

// outcomeOf returns how forward auth counted a request. If the log does not say, it infers that from the HTTP status.
func outcomeOf(counted contract.Outcome, status count) contract.Outcome {
	switch {
	case counted != "":
		return counted
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return contract.NotCounted
	}
	return contract.CountedRequest
}

// maxCount is a pebibyte, which no one request reaches.
const maxCount = 1 << 50

// count is a whole number, with quotes or without. What nginx writes for no value is 0.
type count int64

func (c *count) UnmarshalJSON(data []byte) error {
	text := string(bytes.Trim(data, `"`))
	if text == "" || text == "-" || text == "null" {
		return nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 || n > maxCount {
		return fmt.Errorf("%.30q is not a count", text)
	}
	*c = count(n)
	return nil
}

// moment is a time with its zone, or one in Unix seconds or milliseconds.
type moment struct{ time.Time }

func (m *moment) UnmarshalJSON(data []byte) (err error) {
	const latest = 1e11 // this is the year 5138 in seconds, and 1973 in milliseconds
	text := string(bytes.Trim(data, `"`))
	if number, err := strconv.ParseFloat(text, 64); err == nil && number > 0 && number < 1000*latest {
		if number < latest {
			number *= 1000
		}
		m.Time = time.UnixMilli(int64(math.Round(number)))
		return nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02 15:04:05Z07:00", "02/Jan/2006:15:04:05 -0700"} {
		if m.Time, err = time.Parse(layout, text); err == nil {
			return nil
		}
	}
	return fmt.Errorf("the time %.40q is neither RFC 3339 nor Unix seconds", text)
}
