package gridcert

import (
	"bytes"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/dn"
)

// server is the VOMS server of a VO.
type server struct{ vo, host string }

func (t *trust) readServers(files []file) {
	t.servers = map[server][][]string{}
	for _, f := range files {
		data, err := t.read(f.path)
		var chains [][]string
		if err == nil {
			chains, err = parseLSC(data)
		}
		if err != nil {
			t.faultIn(f.path, err)
			continue
		}
		t.servers[server{vo: filepath.Base(filepath.Dir(f.path)), host: strings.ToLower(stem(filepath.Base(f.path)))}] = chains
	}
}

// parseLSC returns the chains that an .lsc file lists. Each is the server's name and then its issuer's, and so on up, as keys of package dn.
func parseLSC(data []byte) ([][]string, error) {
	text, err := config.ReadText(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	chains := [][]string{nil}
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		switch key, isDN := dn.Key(line); {
		case line == "" || line[0] == '#':
		case line[0] == '-': // as in "------ NEXT CHAIN ------"
			chains = append(chains, nil)
		case !isDN:
			return nil, fmt.Errorf("%.100q is no distinguished name", line)
		default:
			chains[len(chains)-1] = append(chains[len(chains)-1], key)
		}
	}
	for i, chain := range chains {
		if len(chain) == 1 {
			return nil, errors.New("the server's name must be followed by its issuer's")
		}
		chains[i] = slices.Compact(chain) // a name may be given once as an issuer, and again as a subject
	}
	if chains = slices.DeleteFunc(chains, func(chain []string) bool { return len(chain) == 0 }); len(chains) == 0 {
		return nil, errors.New("it names no server")
	}
	return chains, nil
}

// addAttributes takes those of the newest proxy that has any. One that does not verify refuses the whole.
func (t *trust) addAttributes(id *Identity, proxies []*x509.Certificate, now time.Time) error {
	i := slices.IndexFunc(proxies, func(p *x509.Certificate) bool { return extension(p.Extensions, oidAttributeCerts) != nil })
	if i < 0 {
		return nil
	}
	claims, err := parseClaims(extension(proxies[i].Extensions, oidAttributeCerts).Value)
	if err != nil {
		return fmt.Errorf("the proxy's VOMS attributes cannot be read: %w", err)
	}
	for _, c := range claims {
		if err := t.checkClaim(c, id.Owner, now); err != nil {
			return fmt.Errorf("the attributes of the VO %s from %s are refused: %w", c.server.vo, c.server.host, err)
		}
		if id.FQANs = append(id.FQANs, c.fqans...); len(id.FQANs) > maxFQANs {
			return fmt.Errorf("the proxy has more than %d VOMS attributes", maxFQANs)
		}
		id.expiresBy(c.Info.Validity.Until)
	}
	return nil
}

func (t *trust) checkClaim(c claim, owner *x509.Certificate, now time.Time) error {
	listed := t.servers[c.server]
	if listed == nil {
		return errors.New("that server has no .lsc file here")
	}
	path, err := t.pathOf(c.chain, x509.ExtKeyUsageAny, now)
	if err != nil {
		return fmt.Errorf("the server is not trusted: %w", err)
	}
	holder, signer := c.Info.Holder.Certificate, path[0]
	name := holder.Names.only(directoryName)
	switch {
	case !slices.ContainsFunc(listed, func(names []string) bool { return fitsPath(names, path) }):
		return fmt.Errorf("its .lsc file here does not list %.200q, issued by %.200q", dn.Slash(signer.Subject), dn.Slash(signer.Issuer))
	case c.Info.Version != 1 || !c.Info.Algorithm.Algorithm.Equal(c.Algorithm.Algorithm) || !bytes.Equal(c.Info.Issuer.Names.only(directoryName), signer.RawSubject) || !maySign(signer):
		return errors.New("their version, algorithm or issuer is not as it must be")
	case holder.Serial.Cmp(owner.SerialNumber) != 0 || !bytes.Equal(name, owner.RawIssuer) && !bytes.Equal(name, owner.RawSubject): // older servers give the subject
		return errors.New("they were issued for another certificate")
	case slices.ContainsFunc(c.Info.Extensions, func(e pkix.Extension) bool { return e.Critical && !e.Id.Equal(oidServerCerts) }):
		return errors.New("they have a critical extension, such as a list of targets, that is not read here")
	}
	if err := checkSignature(signer, signatureAlgorithms[c.Algorithm.Algorithm.String()], c.Info.Raw, c.Signature.RightAlign()); err != nil {
		return fmt.Errorf("their signature does not verify: %w", err)
	}
	return checkDates("attribute certificate", c.Info.Validity.From, c.Info.Validity.Until, now)
}

// fitsPath reports whether some names are a certificate's and its issuers', as far as the path goes.
func fitsPath(names []string, path []*x509.Certificate) bool {
	have := []string{dn.OfSubject(path[0].Subject)}
	for _, cert := range path {
		have = append(have, dn.OfSubject(cert.Issuer))
	}
	have = slices.Compact(have)
	n := min(len(names), len(have))
	return n >= 2 && slices.Equal(names[:n], have[:n])
}
