package reputation

import (
	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/trust"
)

// SetAside says which of a host's complaints about this domain's users do not count: as a change sees it, or with a nil tx as committed.
func (r *Reputation) SetAside(tx *ledger.Tx, host string) trust.SetAside {
	return r.setAsideWith(host, r.cfg.Ledger.Partners.Link(tx, host))
}

func (r *Reputation) setAsideWith(host string, link trust.Link) trust.SetAside {
	s, _ := r.Latest().Standing(host)
	s.Pinned = false // the pin may have changed since the view
	return r.pinned(s).SetAside(r.cfg.Members.Params(), link.Complaints, r.cfg.Members.Book().IsMember(host), r.cfg.Clock.Steady())
}

// AllSetAside is SetAside for every host that has rated this domain's users, and of which some complaints do not count.
func (r *Reputation) AllSetAside() map[string]trust.SetAside {
	all := map[string]trust.SetAside{}
	for host, link := range r.cfg.Ledger.Partners.Links() {
		if len(link.Complaints.People) == 0 {
			continue
		}
		if aside := r.setAsideWith(host, link); aside != (trust.SetAside{}) {
			all[host] = aside
		}
	}
	return all
}
