package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/jedib0t/go-pretty/v6/table"
	"github.com/jedib0t/go-pretty/v6/text"
	"golang.org/x/term"
)

// report prints a result as one line of JSON, as CSV, or with show.
func report[Result any](c *cli, result Result, show func(Result)) error {
	if c.json {
		return json.NewEncoder(c.out).Encode(result)
	} else if c.csv {
		return c.writeCSV(sheetOf(result))
	}
	show(result)
	return nil
}

// reportUnless is report for the result of a call that may have failed.
func reportUnless[Result any](c *cli, err error, result Result, show func(Result)) error {
	if err != nil {
		return err
	}
	return report(c, result, show)
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// say prints one line. Whatever the values hold, it stays one line of text.
func (c *cli) say(format string, args ...any) {
	fmt.Fprintln(c.out, safe(fmt.Sprintf(format, args...)))
}

// sayWrapped is say for a paragraph. In a terminal it breaks the lines between words.
func (c *cli) sayWrapped(format string, args ...any) {
	paragraph := safe(fmt.Sprintf(format, args...))
	if c.width > 0 {
		paragraph = text.WrapSoft(paragraph, c.width)
	}
	for line := range strings.Lines(paragraph) {
		fmt.Fprintln(c.out, strings.TrimRight(line, " \n"))
	}
}

// heading starts a section of the output.
func (c *cli) heading(title string) {
	c.say("")
	c.say("%s", title)
}

// widthOf returns the width at which paragraphs are wrapped, which is 0 unless the output is a terminal.
func widthOf(w io.Writer) int {
	const widest = 110
	if file, ok := w.(*os.File); ok {
		if width, _, err := term.GetSize(int(file.Fd())); err == nil {
			return min(width, widest)
		}
	}
	return 0
}

// note prints one line to standard error. It is for progress, warnings and hints, which are not part of the result.
func (c *cli) note(format string, args ...any) {
	fmt.Fprintln(c.log, safe(fmt.Sprintf(format, args...)))
}

// safe escapes what a terminal would act on rather than show.
func safe(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) || r == '\u200c' || r == '\u200d' { // some scripts need the joiners
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

func safeLines(s string) string {
	lines := strings.Split(strings.ReplaceAll(s, "\t", "  "), "\n")
	for i := range lines {
		lines[i] = safe(lines[i])
	}
	return strings.Join(lines, "\n")
}

// table prints aligned columns. The header's titles are separated by "|", and a title
// that begins with ">" aligns its column to the right.
func (c *cli) table(header string, rows [][]string) {
	t := table.NewWriter()
	t.Style().Options = table.OptionsNoBordersAndSeparators
	t.Style().Box.PaddingLeft, t.Style().Box.PaddingRight = "", "  "
	t.Style().Format.Header = text.FormatDefault
	var columns []table.ColumnConfig
	var titles table.Row
	for i, title := range strings.Split(header, "|") {
		title, right := strings.CutPrefix(title, ">")
		if titles = append(titles, safe(title)); right {
			columns = append(columns, table.ColumnConfig{Number: i + 1, Align: text.AlignRight, AlignHeader: text.AlignRight})
		}
	}
	if header != "" {
		t.AppendHeader(titles)
	}
	t.SetColumnConfigs(columns)
	for _, cells := range rows {
		row := make(table.Row, len(cells))
		for i, cell := range cells {
			row[i] = safe(cell)
		}
		t.AppendRow(row)
	}
	for line := range strings.Lines(t.Render()) {
		fmt.Fprintln(c.out, strings.TrimRight(line, " \n"))
	}
}

// textTable is table for rows whose last cell is prose. In a terminal it wraps that cell within its column.
func (c *cli) textTable(header string, rows [][]string) {
	if c.width == 0 || len(rows) == 0 {
		c.table(header, rows)
		return
	}
	const gap, narrowest = 2, 40
	last, titles, room := len(rows[0])-1, strings.Split(strings.ReplaceAll(header, ">", ""), "|"), c.width
	for column := range last {
		widest := 0
		for _, row := range append(slices.Clip(rows), titles) {
			if column < len(row) {
				widest = max(widest, text.StringWidth(safe(row[column])))
			}
		}
		room -= widest + gap
	}
	var wrapped [][]string
	for _, row := range rows {
		lead := slices.Clip(row[:last])
		for _, line := range wrapWords(safe(row[last]), max(room, narrowest)) {
			wrapped, lead = append(wrapped, append(lead, line)), make([]string, last)
		}
	}
	c.table(header, wrapped)
}

// wrapWords breaks text into lines at spaces. A word that is longer than a line, such as an id, stays whole so that it can be copied.
func wrapWords(s string, width int) (lines []string) {
	var line string
	for i, word := range strings.Split(s, " ") {
		switch {
		case i == 0:
			line = word
		case text.StringWidth(line+" "+word) > width:
			lines, line = append(lines, line), word
		default:
			line += " " + word
		}
	}
	return append(lines, line)
}

// fullStop ends a text from the node with a full stop, unless it has one.
func fullStop(s string) string { return strings.TrimSuffix(s, ".") + "." }

func figure(v float64) string { return strconv.FormatFloat(v, 'f', 3, 64) }

func optional(v *float64) string {
	if v == nil {
		return "-"
	}
	return figure(*v)
}

// bar draws a value in [0, 1].
func bar(v float64) string {
	const width = 10
	full := min(max(int(math.Round(v*width)), 0), width)
	return strings.Repeat("█", full) + strings.Repeat("░", width-full)
}

func age(since time.Time) string {
	switch d := max(0, time.Since(since)); {
	case d < 2*time.Minute:
		return fmt.Sprintf("%ds", int(d.Seconds()))
	case d < 2*time.Hour:
		return fmt.Sprintf("%dm", int(d.Minutes()))
	case d < 48*time.Hour:
		return fmt.Sprintf("%dh", int(d.Hours()))
	default:
		return fmt.Sprintf("%dd", int(d.Hours()/24))
	}
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// when returns the text if the condition holds, and otherwise "".
func when(holds bool, text string) string {
	if holds {
		return text
	}
	return ""
}

var plainWord = regexp.MustCompile(`^[\w./:@+=,-]+$`)

// shellWord quotes text so that a command that is printed can be pasted.
func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
