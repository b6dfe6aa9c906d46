package ui

import (
	"testing"
	"time"
)

func (t *tickets) goodAt(secret string, now time.Time) bool {
	_, good := t.check(secret, now, false)
	return good
}

func TestATicketExpiresAndTheOldestMakesRoom(t *testing.T) {
	links, now := newTickets(linkLife), time.Now()
	first := links.issue(now, time.Time{})
	if !links.goodAt(first, now.Add(linkLife-1)) || links.goodAt(first, now.Add(linkLife)) || links.goodAt("", now) {
		t.Error("a link is good for its life, and no other is")
	}
	for range maxTickets {
		links.issue(now, time.Time{})
	}
	if links.goodAt(first, now) || len(links.held) != maxTickets {
		t.Errorf("%d tickets are held", len(links.held))
	}
}

func TestATicketEndsWithTheTokenThatMadeIt(t *testing.T) {
	links, now := newTickets(linkLife), time.Now()
	link := links.issue(now, now.Add(time.Second))
	if !links.goodAt(link, now) || links.goodAt(link, now.Add(time.Second)) {
		t.Error("a link is good until its token expires, and no longer")
	}
}
