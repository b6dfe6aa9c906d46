// Package paging picks one page of a long, unsorted list of names, for the list of users and for AuthZEN searches.
package paging

import "slices"

// FirstAfter returns, in order and without repeats, the first n of the names that sort after a given name.
// It does not sort all the names, because there may be a million.
func FirstAfter(names []string, after string, n int) []string {
	var first []string
	var last string // once there are n, no name from this one on can be among the first
	trim := func() {
		slices.Sort(first)
		if first = slices.Compact(first); len(first) >= n {
			first, last = first[:n], first[n-1]
		}
	}
	for _, name := range names {
		if name > after && (last == "" || name < last) {
			first = append(first, name)
		}
		if len(first) == 2*n {
			trim()
		}
	}
	trim()
	return first
}
