package e2e

import (
	"fmt"
	"net"
	"sync"
)

// The tests' ports lie below those that the system hands out, so that a node's port stays free while the node restarts.
const firstPort, lastPort, portsInBlock = 15000, 32000, 100

// ports is the block of ports that this process gives out. Test packages run side by side,
// so a process claims a block by listening on the block's first port until it exits.
var ports struct {
	sync.Mutex
	claims    []net.Listener
	next, end int
}

// FreePort returns a port that nothing listens on, and that no other test is given.
func FreePort() int { return FreePorts(1) }

// FreePorts returns the first of n such ports in a row.
func FreePorts(n int) int {
	ports.Lock()
	defer ports.Unlock()
	for free := 0; ; ports.next++ {
		if ports.next == ports.end {
			claimBlock()
			free = 0
		}
		if l, err := listen(ports.next); err != nil || l.Close() != nil {
			free = 0
		} else if free++; free == n {
			ports.next++
			return ports.next - n
		}
	}
}

func claimBlock() {
	for first := firstPort; first < lastPort; first += portsInBlock {
		if l, err := listen(first); err == nil {
			ports.claims = append(ports.claims, l)
			ports.next, ports.end = first+1, first+portsInBlock
			return
		}
	}
	panic("no port is free")
}

func listen(port int) (net.Listener, error) { return net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)) }
