// Package chart draws line charts as SVG, for the simulator and the web page. Fill in a Chart with its Lines and any
// background Bands. Then call Chart.Inline for markup to embed in a page, or Chart.File for a standalone image.
package chart

import (
	_ "embed"
	"fmt"
	"html/template"
	"math"
	"strconv"
	"strings"
)

// Point is one point of a line.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Line is a named series.
type Line struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// Band is a named range of y, drawn behind the lines.
type Band struct {
	Name     string
	From, To float64
}

// Chart is lines over two axes. The y axis starts at 0.
type Chart struct {
	Title string `json:"title"`
	X     string `json:"x"`
	Y     string `json:"y"`
	Lines []Line `json:"lines"`
	Bands []Band `json:"-"`
	// Top is the end of the y axis; 0 fits the lines.
	Top float64 `json:"-"`
	// Label formats a value on the x axis. If it is nil, the number is printed as it is.
	Label func(x float64) string `json:"-"`
}

// The colours are Okabe and Ito's, which the colour-blind can tell apart; the dashes differ too.
var (
	colours = []string{"#2b8cbe", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#888888"}
	dashes  = []string{"none", "7 4", "2 3", "10 3 2 3", "4 4", "1 4"}
)

// The frame of the plot within the picture.
const left, right, top, bottom = 52.0, 620.0, 14.0, 234.0

//go:embed chart.svg.tmpl
var source string

var picture = template.Must(template.New("").Parse(source))

type mark struct {
	Text               string
	X, Y, Size         float64
	Colour, Dash, Path string
}

type layout struct {
	Chart
	Alone                       bool
	Height                      float64
	Rows, Columns, Zones, Drawn []mark
}

// Total returns the height of the picture.
func (l layout) Total() float64 {
	if l.Alone {
		return l.Height + 30
	}
	return l.Height
}

// Inline returns the chart for a web page, with text in the page's colour.
func (c Chart) Inline() (template.HTML, error) {
	svg, err := c.draw(false)
	return template.HTML(svg), err // the template has escaped every name
}

// File returns the chart as an SVG file, with its title and a background.
func (c Chart) File() (string, error) { return c.draw(true) }

func (c Chart) draw(alone bool) (string, error) {
	from, to, high := math.Inf(1), math.Inf(-1), 0.0
	for _, line := range c.Lines {
		for _, p := range line.Points {
			from, to, high = min(from, p.X), max(to, p.X), max(high, p.Y)
		}
	}
	if from > to {
		from, to = 0, 0
	}
	if c.Top == 0 {
		step := roundStep(high)
		c.Top = max(1, math.Ceil(high/step)) * step
	}
	x := func(v float64) float64 { return tenth(left + (v-from)/max(to-from, 1e-9)*(right-left)) }
	y := func(v float64) float64 { return tenth(bottom - v/c.Top*(bottom-top)) }
	l := layout{Chart: c, Alone: alone, Height: bottom + 44}
	for _, v := range ticks(0, c.Top) {
		l.Rows = append(l.Rows, mark{Text: number(v), Y: y(v)})
	}
	columns, label := ticks(from, to), number
	if c.Label != nil {
		columns, label = []float64{from + (to-from)/10, (from + to) / 2, to - (to-from)/10}, c.Label
	}
	for _, v := range columns {
		l.Columns = append(l.Columns, mark{Text: label(v), X: x(v)})
	}
	for i, b := range c.Bands {
		l.Zones = append(l.Zones, mark{Text: b.Name, Y: y(b.To), Size: tenth(y(b.From) - y(b.To)), X: 0.04 + 0.06*float64(i%2)})
	}
	l.addLines(x, y)
	var out strings.Builder
	err := picture.Execute(&out, l)
	return out.String(), err
}

func (l *layout) addLines(x, y func(float64) float64) {
	const perRow = 3
	for i, line := range l.Lines {
		var path strings.Builder
		for _, p := range line.Points {
			fmt.Fprintf(&path, "%g,%g ", x(p.X), y(p.Y))
		}
		if len(line.Points) == 1 { // a round cap makes a dot of it
			path.WriteString(path.String())
		}
		m := mark{Path: path.String(), Colour: colours[i%len(colours)], Dash: dashes[i%len(dashes)]}
		if len(l.Lines) > 1 {
			m.Text, m.X, m.Y = line.Name, left+float64(i%perRow)*190, bottom+56+float64(i/perRow)*18
			l.Height = m.Y + 12
		}
		l.Drawn = append(l.Drawn, m)
	}
}

func tenth(v float64) float64 { return math.Round(v*10) / 10 }

func number(v float64) string { return strconv.FormatFloat(v, 'g', 6, 64) }

// roundStep returns 1, 2 or 5 times a power of ten that cuts a span into about five.
func roundStep(span float64) float64 {
	if span <= 0 {
		return 1
	}
	power := math.Pow(10, math.Floor(math.Log10(span/6)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power*6 >= span {
			return factor * power
		}
	}
	return 10 * power
}

func ticks(from, to float64) (values []float64) {
	step := roundStep(to - from)
	for i := math.Ceil(from / step); i*step <= to+step/1e6 && len(values) < 12; i++ {
		values = append(values, i*step)
	}
	return values
}
