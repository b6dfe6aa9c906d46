package wire

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/troth-node/troth/protocol/wire/pb"
)

// MaxAddresses bounds the addresses in a roster or an invitation.
const MaxAddresses = 16

// MaxRelays bounds the relays in a roster.
const MaxRelays = 8

const maxAddressSize = 300

// MaxContact bounds the contact in a roster, in bytes.
const MaxContact = 200

// ValidContact reports whether a text is short enough for a roster's contact, and safe to show.
func ValidContact(text string) bool { return len(text) <= MaxContact && Plain(text) == text }

// Identity binds a domain's name to one of its keys.
type Identity struct {
	Domain     string
	Peer       peer.ID
	Generation uint32
}

// Roster says how a domain can be reached and which domains it has admitted. It leaves out the members that
// are already in its introducers' rosters, so that a join changes only two rosters.
type Roster struct {
	Addresses   []ma.Multiaddr
	Admitted    []Identity
	Introducers []string // the members whose admissions it follows
	Refused     []string // the names that it does not admit, even if they do
	// Successions lead from its former keys to its present one.
	Successions []Succession
	Warnings    []Warning // by domain
	// Relays are the members that relay connections for nodes which cannot dial this domain directly.
	Relays []peer.ID
	// Listings are its services that have a probe or announced downtime, by name.
	Listings []Listing
	// Run is a random number that the node picks at each start, or 0 for an older release. MetRun is the Run
	// of the last roster that the node has seen under its own key and did not write in this run. Together they
	// reveal that one key is in use in two places.
	Run, MetRun uint64
	// Cloned says that the node knows of another that is running with its key.
	Cloned bool
	// Contact says how its operator is reached.
	Contact string
}

// Equal reports whether two rosters say the same.
func (r Roster) Equal(other Roster) bool {
	return slices.EqualFunc(r.Addresses, other.Addresses, ma.Multiaddr.Equal) && slices.Equal(r.Admitted, other.Admitted) &&
		slices.Equal(r.Introducers, other.Introducers) && slices.Equal(r.Refused, other.Refused) &&
		slices.EqualFunc(r.Successions, other.Successions, func(a, b Succession) bool { return a.To == b.To }) && slices.Equal(r.Warnings, other.Warnings) &&
		slices.Equal(r.Relays, other.Relays) && slices.Equal(r.Listings, other.Listings) && r.Run == other.Run && r.MetRun == other.MetRun && r.Cloned == other.Cloned && r.Contact == other.Contact
}

func (r Roster) proto() *pb.Roster {
	m := &pb.Roster{Addresses: addressBytes(r.Addresses), Introducers: r.Introducers, Refused: r.Refused, Successions: SignedSuccessions(r.Successions), Listings: listingsProto(r.Listings)}
	m.Run, m.MetRun, m.Cloned, m.Contact = r.Run, r.MetRun, r.Cloned, r.Contact
	for _, id := range r.Admitted {
		m.Admitted = append(m.Admitted, &pb.Introduction{Domain: id.Domain, Peer: []byte(id.Peer), Generation: id.Generation})
	}
	for _, id := range r.Relays {
		m.Relays = append(m.Relays, []byte(id))
	}
	for _, w := range r.Warnings {
		m.Warnings = append(m.Warnings, &pb.Warning{Domain: w.Domain, Text: w.Text, UnixMilli: w.UnixMilli})
	}
	return m
}

func openRoster(m *pb.Roster, author Identity) (Roster, error) {
	if n := len(m.Admitted) + len(m.Refused); n > MaxEntries || len(m.Introducers) > MaxEntries {
		return Roster{}, Oversized.with("%d names", n+len(m.Introducers))
	}
	addresses, err := openAddresses(m.Addresses)
	if err != nil {
		return Roster{}, err
	}
	r := Roster{Addresses: addresses, Introducers: m.Introducers, Refused: m.Refused, Run: m.Run, MetRun: m.MetRun, Cloned: m.Cloned}
	if ValidContact(m.Contact) { // the rest of the roster is sound without it
		r.Contact = m.Contact
	}
	if r.Successions, err = openChain(m.Successions, author); err != nil {
		return Roster{}, err
	}
	if r.Warnings, err = openWarnings(m.Warnings); err != nil {
		return Roster{}, err
	}
	if r.Relays, err = openRelays(m.Relays); err != nil {
		return Roster{}, err
	}
	if r.Listings, err = openListings(m.Listings); err != nil {
		return Roster{}, err
	}
	names := slices.Concat(m.Introducers, m.Refused)
	for _, in := range m.Admitted {
		id, err := parsePeer(in.Peer)
		if err != nil {
			return Roster{}, err
		}
		r.Admitted = append(r.Admitted, Identity{in.Domain, id, in.Generation})
		names = append(names, in.Domain)
	}
	for _, name := range names {
		if !validDomain(name) {
			return Roster{}, BadName.with("%.100q", name)
		}
	}
	return r, nil
}

func openRelays(encoded [][]byte) (relays []peer.ID, _ error) {
	if len(encoded) > MaxRelays {
		return nil, Oversized.with("%d relays", len(encoded))
	}
	for _, b := range encoded {
		id, err := parsePeer(b)
		if err != nil {
			return nil, err
		}
		relays = append(relays, id)
	}
	return relays, nil
}

func parsePeer(b []byte) (peer.ID, error) {
	id, err := peer.IDFromBytes(b)
	if err == nil {
		_, err = id.ExtractPublicKey()
	}
	if err != nil || len(b) > 64 {
		return "", Malformed.with("a peer id holds no key")
	}
	return id, nil
}

func addressBytes(addresses []ma.Multiaddr) [][]byte {
	var out [][]byte
	for _, a := range addresses {
		out = append(out, a.Bytes())
	}
	return out
}

// openAddresses passes over addresses that it cannot read: a later release may know more kinds.
func openAddresses(encoded [][]byte) ([]ma.Multiaddr, error) {
	if len(encoded) > MaxAddresses {
		return nil, Oversized.with("%d addresses", len(encoded))
	}
	var out []ma.Multiaddr
	for _, b := range encoded {
		if a, err := ma.NewMultiaddrBytes(b); err == nil && len(b) <= maxAddressSize {
			out = append(out, a)
		}
	}
	return out, nil
}
