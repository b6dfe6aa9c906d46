// Package xrootd turns what an XRootD server reports into use that a node can count, for "troth collect xrootd".
//
// A [Collector] receives the server's packets with [Collector.Listen], and its messages with [Collector.Run].
// It sums up each user's use until [Collector.Take] hands that over for a report to the node.
//
// Opens and bytes come from the server's monitoring stream. Denials are only in its messages, which count only if they
// arrive whole over a socket: in a log file, a client can forge a line with a newline in a path.
package xrootd

import (
	"bytes"
	"encoding/binary"
	"errors"
	"regexp"
	"strconv"

	"github.com/troth-node/troth/protocol/budget"
)

// This file reads the packets of the monitoring stream. All numbers in them are big-endian.

// The codes of the packets that are read.
const (
	loginPacket = 'u'
	tokenPacket = 'T'
	filesPacket = 'f'
)

// The types of the records in a packet about files.
const (
	closeRecord      = 0
	openRecord       = 1
	transferRecord   = 3
	disconnectRecord = 4
)

const headerSize = 8

var errMalformed = errors.New("the packet is malformed")

// packet is one datagram of the stream.
type packet struct {
	code byte
	// started is when the server started, which tells one run's numbers from another's.
	started uint32
	body    []byte
}

func parsePacket(data []byte) (packet, error) {
	if len(data) < headerSize+4 || int(binary.BigEndian.Uint16(data[2:])) != len(data) {
		return packet{}, errMalformed
	}
	return packet{code: data[0], started: binary.BigEndian.Uint32(data[4:]), body: data[headerSize:]}, nil
}

// details returns what follows the name of the connection. The client chooses that name, so it is never used.
func (p packet) details() []byte {
	_, details, _ := bytes.Cut(p.body[4:], []byte("\n"))
	return bytes.TrimRight(details, "\x00")
}

// login returns the number of a new connection, and the subject of the token with which it has logged in, if that is certain.
// The server escapes nothing, so a subject is not certain if a second field could be the one that follows it.
func (p packet) login() (connection uint32, subject string) {
	connection = binary.BigEndian.Uint32(p.body)
	rest, withToken := bytes.CutPrefix(p.details(), []byte("&p=ztn&n="))
	if name, _, _ := bytes.Cut(rest, []byte("&h=")); withToken && bytes.Count(rest, []byte("&h=")) == 1 && len(name) <= maxSubject {
		return connection, string(name)
	}
	return connection, ""
}

// maxSubject is the longest subject that troth puts in a token.
const maxSubject = 255

const grantID = `[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}`

// tokenRecord is anchored at both ends, because a subject may hold text that looks like the fields which follow it.
var tokenRecord = regexp.MustCompile(`^&Uc=(-?\d{1,10})&s=(?:(.{1,255})&n=(` + grantID + `)?&o=([^&]*)&r=&g=$)?`)

// token is what the server says of a token. The grant is empty unless the server has "username_claim = jti", which 5.5 ignores.
type token struct{ subject, grant, issuer string }

// token returns a connection that has used a token, and that token. It is zero if the record is not in the form that a grant gives.
func (p packet) token() (connection uint32, t token, err error) {
	m := tokenRecord.FindSubmatch(p.details())
	if m == nil {
		return 0, t, errMalformed
	}
	number, _ := strconv.ParseInt(string(m[1]), 10, 64) // the pattern admits only numbers
	return uint32(number), token{subject: string(m[2]), grant: string(m[3]), issuer: string(m[4])}, nil
}

// fileRecord is one record of a packet about files.
type fileRecord struct {
	kind byte
	// id is the number of the file, or for a disconnection that of the connection.
	id uint32
	// connection is the one that has opened the file, or 0 if that is not told.
	connection uint32
	path       string
	// bytes is all that has been read and written since the file was opened.
	bytes int64
}

// files returns the records of a packet about files, up to the first that is malformed.
func (p packet) files() (records []fileRecord, _ error) {
	const hasName = 1
	for rest := p.body; len(rest) > 0; {
		if len(rest) < headerSize {
			return records, errMalformed
		}
		size := int(binary.BigEndian.Uint16(rest[2:]))
		if size < headerSize || size > len(rest) {
			return records, errMalformed
		}
		r, flags, body := fileRecord{kind: rest[0], id: binary.BigEndian.Uint32(rest[4:])}, rest[1], rest[headerSize:size]
		switch {
		case r.kind == openRecord && flags&hasName != 0 && len(body) >= 12:
			path, _, _ := bytes.Cut(body[12:], []byte{0})
			r.connection, r.path = binary.BigEndian.Uint32(body[8:]), string(path)
		case (r.kind == closeRecord || r.kind == transferRecord) && len(body) < 24:
			return records, errMalformed
		case r.kind == closeRecord || r.kind == transferRecord:
			for i := range 3 { // by read, by readv, and written
				r.bytes += int64(min(binary.BigEndian.Uint64(body[8*i:]), budget.MaxAmount/4))
			}
		}
		records, rest = append(records, r), rest[size:]
	}
	return records, nil
}
