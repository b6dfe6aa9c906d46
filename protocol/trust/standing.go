package trust

// Standing is the observer's judgement of one domain: its own experience, the domain's reputation, and the
// trust that results.
type Standing struct {
	Domain        string
	Direct        float64 // D of eq. 3, if Dealings is above 0
	Dealings      int     // h
	Reputation    float64 // RS of eq. 4, if HasReputation
	HasReputation bool
	Lambda        float64 // the share of D in Trust
	Trust         float64 // T of eq. 5
	// Dispute is set if the credible recommenders are split.
	Dispute *Dispute
	// Turning is set if the domain's trust is capped because it has turned bad.
	Turning *Turning
	// Pinned says that the operator has set Trust, and with it the trust in each side.
	Pinned bool
	// AsHost is how the domain's services serve, and ranks them in a search. AsHome is how its users behave, and admits them as guests.
	AsHost, AsHome SideTrust
	// Doubted is set if the domain's vector contradicts the observer's own experience so much that its reports
	// count for almost nothing.
	Doubted bool

	offenders     Offenders // the domain's users who have offended at the observer
	offenderHeads int       // how many people those are; only WithLink knows
	reports       *reports  // the same at other hosts

	computed   float64 // T before a pin
	beforeTurn float64 // T before Turn
	mean       float64 // RS before Doubt
}

// Offenders returns how many of the domain's users count as offenders at the observer.
func (s Standing) Offenders(p Params, now Epoch) float64 { return s.offenders.At(p, now) }

// Threshold returns the H that applies to the domain.
func (s Standing) Threshold(p Params) int { return p.Threshold }

// With applies eq. 5 to the standing's reputation and the given own experience.
func (s Standing) With(p Params, direct float64, dealings int) Standing {
	pin := s.Trust
	s.Direct, s.Dealings = direct, dealings
	switch {
	case s.HasReputation:
		s.Lambda = min(1, float64(dealings)/float64(p.Threshold))
		s.Trust = s.Lambda*direct + (1-s.Lambda)*s.Reputation
	case dealings > 0:
		s.Lambda, s.Trust = 1, direct
	default:
		s.Lambda, s.Trust = 0, p.Stranger
	}
	s.beforeTurn = s.Trust
	if s.Turning != nil {
		s.Trust = min(s.Trust, s.Turning.Cap)
	}
	s.computed = s.Trust
	s.AsHost, s.AsHome = s.AsHost.summed(&p), s.AsHome.summed(&p)
	if p.Profile == Paper {
		s.AsHost.Trust, s.AsHome.Trust = s.Trust, s.Trust
	}
	if s.Pinned {
		return s.Pin(pin)
	}
	return s
}

// Pin returns the standing with the operator's figure in place of T and of the trust in each side.
func (s Standing) Pin(trust float64) Standing {
	s.Trust, s.AsHost.Trust, s.AsHome.Trust, s.Pinned = trust, trust, trust, true
	return s
}

// Computed returns T as it would be without a pin.
func (s Standing) Computed() float64 { return s.computed }

// Guards returns how the guard Doubt has changed the reputation, and how the guard Turn has changed the
// trust.
func (s Standing) Guards(Params) (effects []Effect) {
	if s.Reputation != s.mean {
		effects = append(effects, Effect{Doubt, s.mean, s.Reputation})
	}
	if s.Turning != nil {
		effects = append(effects, Effect{Turn, s.beforeTurn, s.computed})
	}
	return effects
}
