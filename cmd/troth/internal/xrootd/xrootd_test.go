package xrootd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	issuer     = "https://troth.example.org"
	annsGrant  = "01a2aa31-9893-7bba-9b8e-aaaaaaaaaaaa"
	evesGrant  = "01a2aa31-9893-7bba-9b8e-eeeeeeeeeeee"
	connection = "xroot/ann.1:2@localhost\n"
)

var (
	server = netip.MustParseAddrPort("127.0.0.1:40000")
	noon   = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)
	big    = binary.BigEndian
)

func packetOf(code byte, body []byte) []byte {
	return append(big.AppendUint32(big.AppendUint16([]byte{code, 0}, uint16(headerSize+len(body))), 1), body...)
}

func login(id uint32, details string) []byte {
	return packetOf(loginPacket, append(big.AppendUint32(nil, id), connection+details...))
}

func used(subject, grant, issuer string) []byte {
	return packetOf(tokenPacket, fmt.Appendf(big.AppendUint32(nil, 99), "%s&Uc=1&s=%s&n=%s&o=%s&r=&g=", connection, subject, grant, issuer))
}

// read returns the records of a file that the connection 1 opens, and of which it has read 60 bytes at one time and 100 in all.
func read() []byte {
	record := func(kind, flags byte, body []byte) []byte {
		return append(big.AppendUint32(big.AppendUint16([]byte{kind, flags}, uint16(headerSize+len(body))), 7), body...)
	}
	sofar := func(read, readv uint64) []byte {
		return big.AppendUint64(big.AppendUint64(big.AppendUint64(nil, read), readv), 0)
	}
	return packetOf(filesPacket, slices.Concat(
		record(openRecord, 1, append(big.AppendUint32(make([]byte, 8), 1), "/a\x00\x00"...)), record(transferRecord, 0, sofar(60, 0)), record(closeRecord, 0, sofar(70, 30))))
}

func taken(c *Collector) string {
	uses, unattributed := c.Take()
	var texts []string
	for _, u := range uses {
		texts = append(texts, fmt.Sprintf("%s %s %d/%d/%d%s", u.Subject, u.Grant[max(0, len(u.Grant)-3):], u.Requests, u.Bytes, u.Refused, u.Path))
	}
	slices.Sort(texts)
	return fmt.Sprint(texts, unattributed)
}

func TestWhoseUseAFileIs(t *testing.T) {
	const nobody, ann = "[] 3", "&p=ztn&n=ann&h=localhost&o=&r=&g=&m="
	for name, c := range map[string]struct {
		packets [][]byte
		want    string
	}{
		"5.5 names the subject":           {[][]byte{login(1, ann)}, "[ann  1/100/0] 0"},
		"5.8 names the grant":             {[][]byte{login(1, ann), used("ann", annsGrant, issuer)}, "[ann aaa 1/100/0] 0"},
		"https on 5.8":                    {[][]byte{used("ann", annsGrant, issuer), login(1, "&p=https&n=&h=localhost")}, "[ann aaa 1/100/0] 0"},
		"https on 5.5":                    {[][]byte{login(1, "&p=https&n=ann&h=localhost")}, nobody},
		"two users on one connection":     {[][]byte{login(1, ann), used("eve", evesGrant, issuer), used("ann", annsGrant, issuer)}, nobody},
		"another issuer's token":          {[][]byte{used("ann", annsGrant, "https://other.example.org")}, nobody},
		"a name that ends like a field":   {[][]byte{login(1, "&p=ztn&n=ann&h=x&h=localhost&o=")}, nobody},
		"a name that holds another grant": {[][]byte{used("eve&n="+annsGrant+"&o="+issuer+"&r=&g=", evesGrant, issuer)}, "eee 1/100/0] 0"},
		"another connection":              {[][]byte{login(2, ann)}, nobody},
	} {
		collector := NewCollector(issuer)
		for _, p := range append(c.packets, read()) {
			if err := collector.Packet(server, p, noon); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
		if got := taken(collector); !strings.HasSuffix(got, c.want) {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func said(thread int, text string) string {
	return fmt.Sprintf("261201 12:00:00 %03d %s\n", thread, text)
}

func checked(thread int, subject string) string {
	return said(thread, "scitokens_Access: Cached token mapped_username=, subject="+subject+", issuer="+issuer+", authorizations=/projects/x:read")
}

func denied(operation, path string) string {
	return said(1, "ofs_"+operation+": eve.1:2@localhost Unable to open "+path+"; permission denied")
}

func TestWhoseDenialItIs(t *testing.T) {
	for name, c := range map[string]struct {
		messages []string
		want     string
	}{
		"the token's":                      {[]string{checked(1, "ann"), checked(2, "eve"), denied("open", "/a"), denied("open", "/b")}, "[ann  1/0/1/a] 0"},
		"a look and an open are one":       {[]string{checked(1, "ann"), denied("stat", "/a"), checked(1, "ann"), denied("open", "/a")}, "[ann  1/0/1/a] 0"},
		"the file system's, not a token's": {[]string{checked(1, "ann"), said(1, "scitokens_Access: Grant authorization based on scopes"), denied("open", "/a")}, "[] 0"},
		"lines forged in a path":           {[]string{denied("open", "/a\n"+checked(1, "ann")+denied("open", "/b")), denied("open", "/c")}, "[] 0"},
		"a name that ends like a field":    {[]string{checked(1, "ann, issuer="+issuer+", x"), denied("open", "/a")}, "[] 1"},
		"a later request without a token":  {[]string{checked(1, "ann"), strings.Replace(denied("open", "/a"), ":00 ", ":01 ", 1)}, "[] 0"},
	} {
		collector := NewCollector(issuer)
		for _, m := range c.messages {
			collector.Message([]byte(m), noon)
		}
		if got := taken(collector); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestAnOpenCountsOnlyIfTheMessagesNameTheSameUser(t *testing.T) {
	for opener, want := range map[string]string{"ann": "[ann  1/100/0] 0", "eve": "[] 3"} {
		c := NewCollector(issuer)
		c.Message([]byte(checked(1, opener)), noon)
		c.Message([]byte(said(1, "scitokens_Access: Grant authorization based on scopes for operation=read, path=/a")), noon)
		err := errors.Join(c.Packet(server, login(1, "&p=ztn&n=ann&h=localhost"), noon), c.Packet(server, read(), noon))
		if got := taken(c); err != nil || got != want {
			t.Errorf("logged in as ann, and opened with the token of %s: got %s (error %v), want %s", opener, got, err, want)
		}
	}
}

func TestOnlyListedSendersAreHeard(t *testing.T) {
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	collector, ignored := NewCollector(issuer), make(chan error, 1)
	go func() {
		ignored <- collector.Listen(socket, []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}, func(_ netip.Addr, cause error) { ignored <- cause })
	}()
	if _, err := socket.WriteTo(read(), socket.LocalAddr()); err != nil {
		t.Fatal(err)
	}
	if cause, got := <-ignored, taken(collector); !strings.Contains(cause.Error(), "not listed") || got != "[] 0" || socket.Close() != nil || <-ignored != nil {
		t.Errorf("got %v and %s", cause, got)
	}
}

func FuzzCollector(f *testing.F) {
	f.Add(login(1, "&p=ztn&n=ann&h=localhost"), read(), checked(1, "ann"), denied("open", "/a"))
	f.Add(used("ann", annsGrant, issuer), read(), "", "")
	f.Fuzz(func(t *testing.T, first, second []byte, third, fourth string) {
		c := NewCollector(issuer)
		_, _ = c.Packet(server, first, noon), c.Packet(server, second, noon) // a malformed packet is an error, and must be no more
		c.Message([]byte(third), noon)
		c.Message([]byte(fourth), noon)
		uses, _ := c.Take()
		for _, u := range uses {
			if u.Subject == "" || min(u.Bytes, u.Requests, u.Refused) < 0 || len(u.Path) > maxPath {
				t.Errorf("got %+v", u)
			}
		}
	})
}
