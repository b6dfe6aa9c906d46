package ui

import (
	"slices"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/node/contract"
)

// The room of a role's box in the graph, of which the box takes 160 by 48.
const slotWidth, slotHeight, boxHeight = 176, 80, 48

// roleGraph has each role above those that it includes.
type roleGraph struct {
	Boxes         []roleBox
	Edges         []roleEdge
	Width, Height int
}

// roleBox is placed by the middle of its top.
type roleBox struct {
	contract.Role
	Short string
	X, Y  int
}

type roleEdge struct{ FromX, FromY, ToX, ToY int }

func newRoleGraph(roles []contract.Role) (g roleGraph) {
	depth := map[string]int{}
	for range roles { // no path is longer, as the graph has no cycle
		for _, r := range roles {
			for _, lower := range r.Includes {
				depth[lower] = max(depth[lower], depth[r.Name]+1)
			}
		}
	}
	sizes, placed, boxes := make([]int, len(roles)), make([]int, len(roles)), map[string]roleBox{}
	for _, r := range roles {
		sizes[depth[r.Name]]++
	}
	g.Width = slotWidth * slices.Max(sizes)
	for _, r := range roles {
		d := depth[r.Name]
		box := roleBox{r, shorten(r.Name, 18), (g.Width + slotWidth*(2*placed[d]+1-sizes[d])) / 2, 2 + slotHeight*d}
		placed[d]++
		g.Boxes, g.Height, boxes[r.Name] = append(g.Boxes, box), max(g.Height, box.Y+boxHeight+2), box
	}
	for _, box := range g.Boxes {
		for _, lower := range box.Includes {
			g.Edges = append(g.Edges, roleEdge{box.X, box.Y + boxHeight, boxes[lower].X, boxes[lower].Y})
		}
	}
	return g
}

// bandsOf returns the ranges of the roles in the branch of one.
func bandsOf(roles []contract.Role, assigned string) (bands []chart.Band) {
	above, below := map[string]bool{assigned: true}, map[string]bool{assigned: true}
	for range roles {
		for _, r := range roles {
			for _, lower := range r.Includes {
				above[r.Name], below[lower] = above[r.Name] || above[lower], below[lower] || below[r.Name]
			}
		}
	}
	for _, r := range roles {
		if above[r.Name] || below[r.Name] {
			bands = append(bands, chart.Band{Name: shorten(r.Name, 40), From: r.Trust[0], To: r.Trust[1]})
		}
	}
	return bands
}
