package intake

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/troth-node/troth/config/textfile"
	"github.com/troth-node/troth/protocol/trust"
)

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text)) // a buffer takes all
	_ = w.Close()
	return b.String()
}

func encoded(e encoding.Encoding) func(string) string {
	return func(text string) string {
		out, _ := e.NewEncoder().String(text)
		return out
	}
}

func eachRow(change func(cells []string) []string) func(string) string {
	return func(text string) (out string) {
		for line := range strings.Lines(text) {
			out += strings.Join(change(strings.Split(strings.TrimSpace(line), ",")), ",") + "\n"
		}
		return out
	}
}

var firstLine = regexp.MustCompile(`^.*`)

// forms are ways in which people save a table.
var forms = map[string]func(string) string{
	"mark":           func(s string) string { return "\ufeff" + s },
	"UTF-16":         encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
	"bare UTF-16":    encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
	"code page":      encoded(charmap.Windows1252),
	"gzip":           gzipped,
	"CRLF":           strings.NewReplacer("\n", "\r\n").Replace,
	"CR":             strings.NewReplacer("\n", "\r").Replace,
	"tabs":           strings.NewReplacer(",", "\t").Replace,
	"decimal commas": strings.NewReplacer(",", ";", "0.", "0,").Replace,
	"padding":        strings.NewReplacer(",", " , ", "\n", "  \n").Replace,
	"quotes":         func(s string) string { return regexp.MustCompile(`[^,\n]+`).ReplaceAllString(s, `"$0"`) },
	"empty rows":     strings.NewReplacer("\n", "\n\n,,,\n").Replace,
	"title":          func(s string) string { return "Export of March,,\n\n" + s },
	"joined":         func(s string) string { return s + "\ufeff" + firstLine.FindString(s) },
	"capitals":       func(s string) string { return firstLine.ReplaceAllStringFunc(s, strings.ToUpper) },
	"other order":    eachRow(func(cells []string) []string { return append(cells[1:], cells[0]) }),
	"extra column":   eachRow(func(cells []string) []string { return slices.Insert(cells, 1, "note") }),
}

func ratingsOf(f *File) (rows []string) {
	for _, r := range f.Ratings() {
		rows = append(rows, fmt.Sprint(r.Time.Unix(), " ", r.Source, " ", r.Target, " ", r.Score, " ", r.Weight))
	}
	return rows
}

func usersOf(f *File) (rows []string) {
	for _, u := range f.Users() {
		rows = append(rows, fmt.Sprint(u.Name, " ", u.Role, " ", u.Attrs))
	}
	return rows
}

const (
	ratingsFile = "time,source,target,score,weight\n2026-03-01T11:00:00Z,a,b,0.5,2\n2026-03-01 11:00,A,c,1,\n1772362800,b,c,0.25,1\n"
	usersFile   = "name,role\nJosé,member\n'=1+1,admin\n"
)

func TestEveryFormOfATableReadsTheSame(t *testing.T) {
	for name, form := range forms {
		f := open(t, form(ratingsFile), Options{})
		if got := ratingsOf(f); f.Format() != RatingsFormat || !slices.Equal(got, []string{"1772362800 a b 0.5 2", "1772362800 a c 1 0", "1772362800 b c 0.25 1"}) || outcome(f) != "" {
			t.Errorf("ratings, %s: got %q %s", name, got, outcome(f))
		}
		f = open(t, form(usersFile), Options{})
		if got := usersOf(f); !slices.Equal(got, []string{"José member map[]", "=1+1 admin map[]"}) || strings.Contains(outcome(f), "--encoding") != (name == "code page") || f.Tally.Rejected > 0 {
			t.Errorf("users, %s: got %q %s", name, got, outcome(f))
		}
		f = open(t, form(strings.ReplaceAll(sacctWith(), "|", ",")), Options{})
		if got := jobsOf(f); len(got) != 1 || got[0] != plainJob || outcome(f) != "" {
			t.Errorf("jobs, %s: got %+v %s", name, got, outcome(f))
		}
	}
}

func TestARatingNamesItsSideOrNone(t *testing.T) {
	f := open(t, "time,source,target,score,Side\n1772362800,a,b,1,host\n1772362800,a,b,1, Home\n1772362800,a,b,1,\n1772362800,a,b,1,guest\n", Options{})
	var sides []string
	for _, r := range f.Ratings() {
		sides = append(sides, string(r.Side))
	}
	if !slices.Equal(sides, []string{"host", "home", ""}) || !strings.Contains(outcome(f), `the side "guest" is neither host nor home`) {
		t.Errorf("got %q %s", sides, outcome(f))
	}
}

func TestRatingsThatAreNotGuessedAt(t *testing.T) {
	const header = "time,source,target,score\n"
	packed := gzipped(header + "1772362800,a,b,0.5")
	for text, want := range map[string]string{
		header + "03/04/2026,a,b,1":                      "line 2: the time \"03/04/2026\" could have the day or the month first: give --dates",
		header + "46082,a,b,1":                           "looks like a date stored as a number",
		header + "1772362800000,a,b,1":                   "divide milliseconds by 1000",
		header + "2026-02-30,a,b,1":                      "does not exist",
		header + "1772362800,a,b,7":                      "line 2: the score 7 is outside 0 to 1: give the file's range with --scale",
		header + "1772362800,a,b,0,5":                    "line 2: the row has 5 values for 4 columns",
		header + "1772362800,a,b,NaN":                    "is not a number",
		header + strings.Repeat("x", textfile.MaxLine+1): "line 2 is longer than the limit",
		gzipped(header + strings.Repeat("\n", 20<<20)):   "the gzip file grows more than 200 times",
		packed[:len(packed)-6]:                           "the file is cut short",
		"PK\x03\x04\x14\x00\x06\x00":                     "holds binary data",
	} {
		f := open(t, text, Options{})
		if got := ratingsOf(f); len(got) > 0 || !strings.Contains(outcome(f), want) {
			t.Errorf("%.80q: got %q %q, want %q", text, got, outcome(f), want)
		}
	}
}

const mapFile = `# grid-mapfile
"/atlas/Role=production" .atlasprd
"/O=Grid/CN=Ann \"A\" Lee/Email=ann@example.org" ann , alee,.ops
/O=Grid/CN=Ren\xC3\xA9 rene # since March
"/o=grid/CN=ANN \"A\" LEE/emailAddress=ann@example.org" other
"/O=Grid/CN=Pooled" .ops
"/O=Grid/CN=No One"
/O=Grid/CN=Two Words two
`

func TestGridMapfile(t *testing.T) {
	f := open(t, mapFile, Options{})
	want := []string{`/O=Grid/CN=Ann "A" Lee/Email=ann@example.org  map[account:ann,alee]`, "/O=Grid/CN=René  map[account:rene]", "/O=Grid/CN=Pooled  map[]"}
	if got := usersOf(f); !slices.Equal(got, want) || f.Tally.Duplicate != 1 || f.Tally.Skipped != 1 {
		t.Errorf("got %q and %+v", got, f.Tally)
	}
	if got := outcome(f); got != "line 7: the DN is mapped to no account\nline 8: a DN with spaces needs quotes, and accounts must be separated by commas" {
		t.Errorf("got %s", got)
	}
}

func FuzzRatings(f *testing.F) {
	for _, form := range forms {
		f.Add(form(ratingsFile))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if file, err := Open(strings.NewReader(text), Options{}); err == nil && file.Format() == RatingsFormat {
			for _, r := range file.Ratings() {
				if !trust.InUnit(r.Score) || !(r.Weight >= 0) {
					t.Errorf("the rating %+v was let through", r)
				}
			}
		}
	})
}

func FuzzUsers(f *testing.F) {
	f.Add(usersFile)
	f.Add(mapFile)
	f.Fuzz(func(t *testing.T, text string) {
		if file, err := Open(strings.NewReader(text), Options{}); err == nil {
			for _, u := range file.Users() {
				if cell := ToCell(u.Name); FromCell(cell) != u.Name || strings.IndexAny(cell, "=+-@\t\r") == 0 {
					t.Errorf("the name %q becomes the cell %q", u.Name, cell)
				}
			}
		}
	})
}
