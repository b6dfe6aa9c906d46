package ui

import (
	"slices"

	"github.com/troth-node/troth/node/chart"
	"github.com/troth-node/troth/node/contract"
)

// Each role has a slot of this size in the graph, and its box takes 160 by 48 of that.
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
	depth := depthsOf(roles)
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

// neighbours returns the roles directly above each role, and those directly below it.
func neighbours(roles []contract.Role) (above, below map[string][]string) {
	above, below = map[string][]string{}, map[string][]string{}
	for _, r := range roles {
		below[r.Name] = r.Includes
		for _, lower := range r.Includes {
			above[lower] = append(above[lower], r.Name)
		}
	}
	return above, below
}

// depthsOf returns the length of the longest path down to each role. The graph has no cycle.
func depthsOf(roles []contract.Role) map[string]int {
	above, _ := neighbours(roles)
	depths := map[string]int{}
	var depthOf func(role string) int
	depthOf = func(role string) int {
		depth, known := depths[role]
		if !known {
			for _, upper := range above[role] {
				depth = max(depth, 1+depthOf(upper))
			}
			depths[role] = depth
		}
		return depth
	}
	for _, r := range roles {
		depthOf(r.Name)
	}
	return depths
}

// reachedFrom returns a role and all that its edges lead to.
func reachedFrom(role string, edges map[string][]string) map[string]bool {
	reached := map[string]bool{}
	for todo := []string{role}; len(todo) > 0; todo = todo[1:] {
		if !reached[todo[0]] {
			reached[todo[0]], todo = true, append(todo, edges[todo[0]]...)
		}
	}
	return reached
}

// bandsOf returns the ranges of the roles in the branch of one.
func bandsOf(roles []contract.Role, assigned string) (bands []chart.Band) {
	up, down := neighbours(roles)
	above, below := reachedFrom(assigned, up), reachedFrom(assigned, down)
	for _, r := range roles {
		if above[r.Name] || below[r.Name] {
			bands = append(bands, chart.Band{Name: shorten(r.Name, 40), From: r.Trust[0], To: r.Trust[1]})
		}
	}
	return bands
}
