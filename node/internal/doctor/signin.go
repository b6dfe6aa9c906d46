package doctor

import (
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/apicert"
	"github.com/troth-node/troth/node/internal/gridcert"
	"github.com/troth-node/troth/node/internal/oidc"
)

// signIn checks everything that signing in depends on: the API's certificate, the OIDC provider, and the files
// of the CAs, CRLs and VOMS servers.
func (e *examination) signIn(dir config.Dir, cfg config.Config, now time.Time) {
	e.certificate(apicert.Of(dir, cfg.API), now)
	if cfg.OIDC.Issuer != "" {
		keys, doubts, err := oidc.Try(cfg.OIDC)
		for _, doubt := range doubts {
			e.add(contract.Warned, "oidc", doubt.Remedy, "%s", doubt.Detail)
		}
		if len(doubts) == 0 {
			e.expect("oidc", err, "check that the provider is running, and that oidc.issuer is exactly the issuer that it publishes", "%s answers, and publishes %d keys", cfg.OIDC.Issuer, keys)
		}
	}
	v, err := gridcert.Open(dir, cfg.API)
	if err != nil {
		e.add(contract.Failed, "certificates", "correct that setting, or its files", "%v", err)
	} else if v != nil {
		faults := v.Faults(now)
		for _, fault := range faults {
			e.add(contract.Warned, "certificates", "replace that file (fetch-crl does so for CRLs); the node picks up the new file without a restart", "%s", fault)
		}
		if cas, crls := v.Count(); len(faults) == 0 {
			e.add(contract.Passed, "certificates", "", "%d CAs are trusted, and none of their %d CRLs is stale", cas, crls)
		}
	}
}

func (e *examination) certificate(c apicert.Certificate, now time.Time) {
	switch err := c.Expiring(now); {
	case c.Expired(now) != nil:
		e.add(contract.Failed, "tls", apicert.Remedy, "%v", err)
	case err != nil:
		e.add(contract.Warned, "tls", apicert.Remedy, "%v", err)
	case !c.Expires().IsZero():
		e.add(contract.Passed, "tls", "", "the API's certificate is valid until %s", c.Expires().UTC().Format(time.RFC3339))
	}
}
