package wire

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/wire/pb"
)

// This file holds what a domain publishes about services. Its roster lists its own services, and its vector
// holds the results of its probes.

// Limits of what is published about services.
const (
	MaxURLLength    = 500
	MaxListings     = 64
	MaxProbeResults = 1000
	// MaxDowntime bounds one span of announced downtime.
	MaxDowntime = 7 * 24 * time.Hour
)

// CheckServiceURL accepts the address of a service, with any scheme.
func CheckServiceURL(text string) error {
	_, err := parseURL("url", text)
	return err
}

// CheckProbe accepts the URL of a probe.
func CheckProbe(text string) error {
	_, err := ParseProbe(text)
	return err
}

// ParseProbe reads the URL of a probe: one to fetch with http or https, or tcp://HOST:PORT to connect to.
func ParseProbe(text string) (*url.URL, error) {
	u, err := parseURL("probe", text)
	if err == nil && u.Scheme != "http" && u.Scheme != "https" && (u.Scheme != "tcp" || u.Port() == "") {
		return nil, fmt.Errorf("the probe %.100q is neither an http or https URL nor tcp://HOST:PORT", text)
	}
	return u, err
}

func parseURL(what, text string) (*url.URL, error) {
	switch u, err := url.Parse(text); {
	case len(text) > MaxURLLength:
		return nil, fmt.Errorf("the %s is longer than the limit of %d bytes", what, MaxURLLength)
	case err != nil || u.Scheme == "" || u.Hostname() == "" || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, fmt.Errorf("the %s %.100q is not a URL such as https://data.example.org/, in ASCII and without spaces", what, text)
	case strings.Contains(u.Hostname(), "%"): // an IPv6 zone could make an address end like a name
		return nil, fmt.Errorf("the host of the %s %.100q holds a percent sign", what, text)
	case u.User != nil:
		return nil, fmt.Errorf("the %s holds a user name or a password, and is shown to every member: leave them out", what)
	default:
		return u, nil
	}
}

// Listing says how one of a domain's services can be probed, and when it is down for maintenance.
type Listing struct {
	Service, Probe string
	// DownFrom and DownUntil are in Unix seconds, and 0 unless downtime is announced. Pass DownReason through Plain before it is shown.
	DownFrom, DownUntil int64
	DownReason          string
}

// HasDowntime reports whether the listing announces downtime that is not over, and not longer than MaxDowntime.
func (l Listing) HasDowntime(now time.Time) bool {
	return now.Unix() < l.DownUntil && l.DownFrom > 0 && l.DownFrom < l.DownUntil && l.DownUntil-l.DownFrom <= int64(MaxDowntime.Seconds()) && l.DownFrom < now.AddDate(1, 0, 0).Unix()
}

// InMaintenance reports whether the announced downtime is under way.
func (l Listing) InMaintenance(now time.Time) bool {
	return l.HasDowntime(now) && now.Unix() >= l.DownFrom
}

func listingsProto(listings []Listing) (out []*pb.Listing) {
	for _, l := range listings {
		out = append(out, &pb.Listing{Service: l.Service, Probe: l.Probe, DownFromUnix: l.DownFrom, DownUntilUnix: l.DownUntil, DownReason: l.DownReason})
	}
	return out
}

// openListings does not check the form of a probe, because a later release may know more kinds.
func openListings(encoded []*pb.Listing) (listings []Listing, _ error) {
	if len(encoded) > MaxListings {
		return nil, Oversized.with("%d listings", len(encoded))
	}
	for i, l := range encoded {
		switch {
		case CheckLabel("service", l.Service) != nil:
			return nil, BadName.with("%.100q", l.Service)
		case i > 0 && l.Service <= encoded[i-1].Service:
			return nil, Malformed.with("the listings are out of order")
		case len(l.Probe) > MaxURLLength || len(l.DownReason) > MaxNoteLength:
			return nil, Oversized.with("the listing of %s", l.Service)
		}
		listings = append(listings, Listing{Service: l.Service, Probe: l.Probe, DownFrom: l.DownFromUnix, DownUntil: l.DownUntilUnix, DownReason: l.DownReason})
	}
	return listings, nil
}

// ProbeResult says whether a service of some domain answers its probe.
type ProbeResult struct {
	Domain, Service string
	Up              bool
}

func compareResults(a, b ProbeResult) int {
	return cmp.Or(cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.Service, b.Service))
}

// FitProbeResults returns, in their order, as many results as a vector with some entries has room for. Failures are kept first.
func FitProbeResults(results []ProbeResult, entries int) []ProbeResult {
	const entriesPerResult = 3 // a result with the longest names takes the room of this many entries
	var fit []ProbeResult
	for _, up := range []bool{false, true} {
		for _, r := range slices.SortedFunc(slices.Values(results), compareResults) {
			if r.Up == up && len(fit) < min(MaxProbeResults, (MaxEntries-entries)/entriesPerResult) {
				fit = append(fit, r)
			}
		}
	}
	slices.SortFunc(fit, compareResults)
	return fit
}

func probeResultsProto(results []ProbeResult) (out []*pb.ProbeResult) {
	for _, r := range results {
		out = append(out, &pb.ProbeResult{Domain: r.Domain, Service: r.Service, Up: r.Up})
	}
	return out
}

func openProbeResults(encoded []*pb.ProbeResult) (results []ProbeResult, _ error) {
	if len(encoded) > MaxProbeResults {
		return nil, Oversized.with("%d results of probes", len(encoded))
	}
	for i, m := range encoded {
		r := ProbeResult{Domain: m.Domain, Service: m.Service, Up: m.Up}
		if !validDomain(r.Domain) || CheckLabel("service", r.Service) != nil {
			return nil, BadName.with("%.100q at %.100q", r.Service, r.Domain)
		} else if i > 0 && compareResults(results[i-1], r) >= 0 {
			return nil, Malformed.with("the results of probes are out of order")
		}
		results = append(results, r)
	}
	return results, nil
}
