// Package descriptors divides the process's file descriptors between the parts that open connections.
//
// The API may use half of them ([ForAPI]) and the mesh a quarter ([ForMesh]). The rest are kept for the
// ledger, because Badger ends the process when it cannot open a file. A handler calls [Spare] to keep its
// connection open when the API is at its limit.
package descriptors

import "syscall"

// ForAPI returns how many connections the HTTP server may hold.
func ForAPI() int { return limit() / 2 }

// ForMesh returns how many TCP connections the libp2p host may hold.
func ForMesh() int { return limit() / 4 }

func limit() int {
	const usual, plenty = 1024, 1 << 30
	var files syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return usual
	}
	return int(min(files.Cur, plenty))
}
