package ui

import (
	"testing"
	"time"
)

func TestATicketExpiresAndTheOldestMakesRoom(t *testing.T) {
	links, now := newTickets(linkLife), time.Now()
	first := links.issue(now)
	if !links.check(first, now.Add(linkLife-1), false) || links.check(first, now.Add(linkLife), false) || links.check("", now, false) {
		t.Error("a link is good for its life, and no other is")
	}
	for range maxTickets {
		links.issue(now)
	}
	if links.check(first, now, false) || len(links.held) != maxTickets {
		t.Errorf("%d tickets are held", len(links.held))
	}
}
