package ui

import (
	"fmt"
	"html/template"
	"maps"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/chart"
)

var templates = sync.OnceValue(func() map[string]*template.Template {
	pages := map[string]*template.Template{}
	for _, name := range []string{"overview", "domain", "own", "users", "user", "guests", "services", "report", "log", "signin", "problem"} {
		pages[name] = template.Must(template.New("layout.html").Funcs(template.FuncMap{
			"figure": figure, "optional": optional, "percent": percent, "efficiency": efficiency, "tone": tone, "degrees": degrees, "moment": moment, "query": query, "plural": plural, "sentence": sentence,
			"kinds": ledger.Kinds, "after": func(seq uint64) uint64 { return seq + 1 },
		}).ParseFS(files, "templates/layout.html", "templates/"+name+".html"))
	}
	return pages
})

func figure(v float64) string { return strconv.FormatFloat(v, 'f', 3, 64) }

func optional(v *float64) string {
	if v == nil {
		return "–"
	}
	return figure(*v)
}

func degrees(v *float64) string {
	if v == nil {
		return "–"
	}
	return fmt.Sprintf("%.1f°", *v)
}

func percent(v float64) string { return strconv.FormatFloat(100*v, 'f', 1, 64) + "%" }

func efficiency(v *float64) string {
	if v == nil {
		return "–"
	}
	return fmt.Sprintf("%.0f%%", 100**v)
}

// tones is the number of colours from distrust to trust.
const tones = 5

func tone(v float64) int { return min(int(v*tones), tones-1) }

func moment(t time.Time) string { return t.UTC().Format(time.DateTime) }

// sentence turns a clause that begins with an English word into a sentence.
func sentence(clause string) string {
	if clause == "" {
		return ""
	}
	return strings.ToUpper(clause[:1]) + clause[1:] + "."
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(n) + " " + noun + "s"
}

// query returns a link to the same page with one value changed, or left out if it is empty.
func query(values url.Values, key, value string) string {
	changed := url.Values{}
	if maps.Copy(changed, values); value == "" {
		changed.Del(key)
	} else {
		changed.Set(key, value)
	}
	return "?" + changed.Encode()
}

// pager is one page of a list that is cut by count. Its links are the values of "from".
type pager struct {
	First, Last, Total int
	Previous, Next     string
}

func paged[Item any](items []Item, values url.Values, size int) ([]Item, pager) {
	from, _ := strconv.Atoi(values.Get("from")) // anything else is the first page
	from = max(0, min(from, len(items)-1))
	p := pager{First: from + 1, Last: min(from+size, len(items)), Total: len(items)}
	if from > 0 {
		p.Previous = query(values, "from", strconv.Itoa(max(0, from-size)))
	}
	if p.Last < len(items) {
		p.Next = query(values, "from", strconv.Itoa(p.Last))
	}
	return items[from:p.Last], p
}

// timeline draws a trust that holds from each point to the next, and has its present value now.
func (s *Site) timeline(title string, changes []chart.Point, present float64, bands []chart.Band) (template.HTML, error) {
	now := float64(s.node.Now().Unix())
	if len(changes) == 0 || changes[0].X > now-10 {
		changes = append([]chart.Point{{X: now - 10, Y: append(changes, chart.Point{Y: present})[0].Y}}, changes...)
	}
	var line chart.Line
	for i, p := range append(changes, chart.Point{X: now, Y: present}) {
		if i > 0 {
			line.Points = append(line.Points, chart.Point{X: p.X, Y: changes[i-1].Y})
		}
		line.Points = append(line.Points, p)
	}
	layout := time.TimeOnly
	if span := time.Duration(now-changes[0].X) * time.Second; span > 90*24*time.Hour {
		layout = time.DateOnly
	} else if span > 6*time.Hour {
		layout = "2 Jan 15:04"
	}
	return chart.Chart{
		Title: title, X: "UTC", Lines: []chart.Line{line}, Bands: bands, Top: 1,
		Label: func(x float64) string { return time.Unix(int64(x), 0).UTC().Format(layout) },
	}.Inline()
}
