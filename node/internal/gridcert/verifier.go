// Package gridcert verifies clients' certificates as grid sites do: against a hashed folder of CAs with their CRLs and signing policies, through
// RFC 3820 proxies, and with VOMS attributes. It reads its files again when they change. Every signature is checked by crypto/x509.
package gridcert

import (
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/pace"
)

const (
	// maxChain bounds the certificates that a client or a VOMS server shows.
	maxChain = 12
	// lookEvery is how often the files are looked at, while clients come.
	lookEvery = time.Second
	// A chain that has verified is remembered for a while, among a bounded number.
	rememberFor, maxRemembered = 10 * time.Second, 4096
)

// Identity is whom a chain of certificates proves its holder to be.
type Identity struct {
	// Owner is the end entity's certificate: the one that a CA has issued.
	Owner *x509.Certificate
	// FQANs are the VOMS attributes, without a role or capability that is NULL.
	FQANs []string
	// Until is when the first of the certificates and attributes expires.
	Until time.Time
}

// Verifier verifies chains against the files of a site.
type Verifier struct {
	cas, vomsDir string

	mu       sync.Mutex
	looked   time.Time
	trust    *trust
	fault    error // why the files could not be read the last time, which leaves the earlier ones in use
	verified map[[sha256.Size]byte]remembered
}

type remembered struct {
	Identity
	at time.Time
}

// Open reads the CAs and the VOMS servers that a node's settings name. Without CAs it returns nil.
func Open(dir config.Dir, settings config.API) (*Verifier, error) {
	if settings.ClientCAs == "" {
		return nil, nil
	}
	v := &Verifier{cas: dir.Resolve(settings.ClientCAs), trust: &trust{}}
	if settings.VOMSDir != "" {
		v.vomsDir = dir.Resolve(settings.VOMSDir)
	}
	v.look()
	return v, v.fault
}

func (v *Verifier) look() {
	if pace.Since(v.looked) < lookEvery {
		return
	}
	var next *trust
	if next, v.fault = v.trust.reread(v.cas, v.vomsDir); v.fault == nil && next != v.trust {
		v.trust, v.verified = next, map[[sha256.Size]byte]remembered{}
	}
	v.looked = pace.Now()
}

// Verify returns whom a chain belongs to. The caller has seen proof of the first certificate's key.
func (v *Verifier) Verify(chain []*x509.Certificate, now time.Time) (Identity, error) {
	if len(chain) == 0 || len(chain) > maxChain {
		return Identity{}, fmt.Errorf("a chain holds 1 to %d certificates", maxChain)
	}
	sum := sha256.New()
	for _, cert := range chain {
		sum.Write(cert.Raw)
	}
	key := [sha256.Size]byte(sum.Sum(nil))
	v.mu.Lock()
	v.look()
	t, known := v.trust, v.verified[key]
	v.mu.Unlock()
	if age := now.Sub(known.at); age >= 0 && age < rememberFor && now.Before(known.Until) {
		return known.Identity, nil
	}
	id, err := t.verify(chain, now)
	v.mu.Lock()
	defer v.mu.Unlock()
	if err == nil && t == v.trust {
		if len(v.verified) >= maxRemembered {
			clear(v.verified)
		}
		v.verified[key] = remembered{Identity: id, at: now}
	}
	return id, err
}

func (t *trust) verify(chain []*x509.Certificate, now time.Time) (Identity, error) {
	proxies := 0
	for proxies < len(chain) && isProxy(chain[proxies]) {
		proxies++
	}
	if proxies == len(chain) {
		return Identity{}, errors.New("the proxy has come without its owner's certificate: send the whole proxy file")
	} else if len(chain) > proxies+1 && looksLikeOldProxy(chain[proxies], chain[proxies+1]) {
		return Identity{}, errors.New("the proxy is not of RFC 3820: make one with -rfc")
	}
	path, err := t.pathOf(chain[proxies:], x509.ExtKeyUsageClientAuth, now)
	if err != nil {
		return Identity{}, err
	}
	for below := proxies - 1; below >= 0; below-- {
		if err := checkProxy(chain[below], chain[below+1], below, now); err != nil {
			return Identity{}, err
		}
	}
	id := Identity{Owner: chain[proxies], Until: path[0].NotAfter}
	for _, cert := range append(path, chain[:proxies]...) {
		id.expiresBy(cert.NotAfter)
	}
	if t.servers != nil {
		err = t.addAttributes(&id, chain[:proxies], now)
	}
	return id, err
}

func (id *Identity) expiresBy(at time.Time) {
	if at.Before(id.Until) {
		id.Until = at
	}
}

// Faults returns what an operator should mend: files that cannot be used, and CRLs that are past their next update.
func (v *Verifier) Faults(now time.Time) (faults []string) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.look(); v.fault != nil {
		faults = append(faults, fmt.Sprintf("%v; the files as they were last read stay in use", v.fault))
	}
	faults = append(faults, v.trust.faults...)
	for _, list := range v.trust.lists {
		if !list.nextUpdate.IsZero() && now.After(list.nextUpdate) {
			faults = append(faults, fmt.Sprintf("the CRL %s has been stale since %s, so later revocations are missed", list.file, date(list.nextUpdate)))
		}
	}
	return faults
}

// Count returns how many CAs and CRLs are in use.
func (v *Verifier) Count() (cas, crls int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	return len(v.trust.authorities), len(v.trust.lists)
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }
