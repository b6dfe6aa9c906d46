package ui

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/troth-node/troth/protocol/trust"
)

const (
	// maxHeat bounds the rows, and the columns. Of more, an even sample is drawn.
	maxHeat = 250
	// Up to maxLabelled columns are named, and up to maxWritten also hold their figures.
	maxLabelled, maxWritten = 32, 10
	// heatWidth is that of the cells, and heatMargin that of the names, in the picture's units.
	heatWidth, heatMargin = 480.0, 96.0
)

// heatMap shows what each recommender, a row, says about each domain, a column.
type heatMap struct {
	Rows, Columns     []heatLabel
	Figures           []heatFigure
	Paths             [tones]string // the cells of each tone, one unit square each
	Cell, Margin      float64
	Width, Height     float64
	Labelled, Sampled bool
}

type heatLabel struct {
	Name, Short string
	Middle      float64
	Own         bool
}

type heatFigure struct{ X, Y, Value float64 }

func sample(names []string, n int) []string {
	if len(names) <= n {
		return names
	}
	picked := make([]string, n)
	for i := range picked {
		picked[i] = names[i*len(names)/n]
	}
	return picked
}

// newHeatMap lays out the heat map of a view. It returns nil if there is nothing to show.
func newHeatMap(view *trust.View) *heatMap {
	own := view.Observer().Domain
	speakers, others := []string{own}, []string{}
	for _, s := range view.Domains {
		if view.Heard().Packed(s.Domain).Len() > 0 {
			speakers = append(speakers, s.Domain)
		} else if s.HasReputation || s.Dealings > 0 {
			others = append(others, s.Domain)
		}
	}
	if len(speakers)+len(others) == 1 {
		return nil
	}
	rows := sample(speakers, maxHeat)
	columns := slices.Concat(rows, sample(others, maxHeat-len(rows)))
	said := cellsOf(view, rows, columns)
	order := cluster(residuals(said), func(row int) float64 {
		if r, ok := view.Recommender(rows[row]); ok {
			return r.Voice
		}
		return 1
	})
	for column := len(rows); column < len(columns); column++ {
		order = append(order, column)
	}
	h := &heatMap{Cell: min(56, heatWidth/float64(len(columns))), Labelled: len(columns) <= maxLabelled, Sampled: len(speakers)+len(others) > len(columns)}
	if h.Labelled {
		h.Margin = heatMargin
	}
	h.Width, h.Height = h.Margin+h.Cell*float64(len(columns)), h.Margin+h.Cell*float64(len(rows))
	for place, i := range order {
		h.Columns = append(h.Columns, heatLabel{columns[i], shorten(columns[i], 13), h.middle(place), columns[i] == own})
	}
	h.Rows = h.Columns[:len(rows)]
	h.draw(said, order)
	return h
}

func (h *heatMap) middle(place int) float64 {
	return math.Round(100*(h.Margin+h.Cell*(float64(place)+0.5))) / 100
}

func (h *heatMap) draw(said [][]float64, order []int) {
	var paths [tones][]byte
	for y, row := range order[:len(said)] {
		for x, column := range order {
			v := said[row][column]
			if math.IsNaN(v) {
				continue
			}
			path := strconv.AppendInt(append(paths[tone(v)], 'M'), int64(x), 10)
			paths[tone(v)] = append(strconv.AppendInt(append(path, ' '), int64(y), 10), "h1"...)
			if len(order) <= maxWritten {
				h.Figures = append(h.Figures, heatFigure{h.middle(x), h.middle(y), v})
			}
		}
	}
	for i, path := range paths {
		h.Paths[i] = string(path)
	}
}

func shorten(name string, limit int) string {
	if letters := []rune(name); len(letters) > limit {
		return string(letters[:limit-1]) + "…"
	}
	return name
}

// cellsOf returns each row's direct trust in each column, or NaN.
func cellsOf(view *trust.View, rows, columns []string) [][]float64 {
	places := map[string]int{}
	for i, name := range columns {
		places[name] = i
	}
	said := make([][]float64, len(rows))
	for i, name := range rows {
		said[i] = slices.Repeat([]float64{math.NaN()}, len(columns))
		for e := range view.Heard().Packed(name).All() {
			if j, ok := places[e.Domain]; ok {
				said[i][j] = e.Direct
			}
		}
	}
	return said
}

// residuals returns how each row departs from the mean of each column, as a vector of length 1 or 0.
func residuals(said [][]float64) [][]float64 {
	sums, counts := make([]float64, len(said[0])), make([]float64, len(said[0]))
	for _, row := range said {
		for j, v := range row {
			if !math.IsNaN(v) {
				sums[j], counts[j] = sums[j]+v, counts[j]+1
			}
		}
	}
	out := make([][]float64, len(said))
	for i, row := range said {
		out[i] = make([]float64, len(row))
		for j, v := range row {
			if !math.IsNaN(v) {
				out[i][j] = v - sums[j]/counts[j]
			}
		}
		length := cmp.Or(math.Sqrt(dot(out[i], out[i])), 1)
		for j := range out[i] {
			out[i][j] /= length
		}
	}
	return out
}

func dot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

// cluster orders the rows so that domains with similar reports are adjacent. It repeatedly joins the two most similar
// groups (average linkage), and puts the more credible group first.
func cluster(rows [][]float64, credibility func(row int) float64) []int {
	n := len(rows)
	groups, credit, similar := make([][]int, n), make([]float64, n), make([][]float64, n)
	for i := range rows {
		groups[i], credit[i], similar[i] = []int{i}, credibility(i), make([]float64, n)
		for j := range i {
			similar[i][j] = dot(rows[i], rows[j])
			similar[j][i] = similar[i][j]
		}
	}
	for range n - 1 {
		a, b, best := 0, 0, math.Inf(-1)
		for i, row := range similar {
			for j := i + 1; j < len(row); j++ {
				if row[j] > best {
					a, b, best = i, j, row[j]
				}
			}
		}
		share := float64(len(groups[a])) / float64(len(groups[a])+len(groups[b]))
		for k := range n {
			if similar[k] != nil {
				similar[a][k] = share*similar[a][k] + (1-share)*similar[b][k]
				similar[k][a] = similar[a][k]
			}
		}
		for _, row := range similar {
			if row != nil {
				row[b] = math.Inf(-1)
			}
		}
		if credit[b] > credit[a] {
			groups[a], groups[b] = groups[b], groups[a]
		}
		groups[a], credit[a], similar[b] = append(groups[a], groups[b]...), share*credit[a]+(1-share)*credit[b], nil
	}
	return groups[0]
}
