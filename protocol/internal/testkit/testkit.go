// Package testkit holds what the tests of the protocol's packages share.
package testkit

// Must returns a value, and panics at an error.
func Must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}
