package contract

import "time"

// SignInMethods says how users sign in at a node, beside with a token of its own.
type SignInMethods struct {
	Domain       string `json:"domain"`
	Certificates bool   `json:"certificates"`
	// Device is nil unless the site's OpenID provider signs users in by the device flow.
	Device *DeviceFlow `json:"device,omitempty"`
}

// DeviceFlow is what a client needs for RFC 8628.
type DeviceFlow struct {
	Issuer   string   `json:"issuer"`
	ClientID string   `json:"client_id"`
	Scopes   []string `json:"scopes"`
	// ClientSecret is set if the provider demands one even of a public client. It is not confidential.
	ClientSecret string `json:"client_secret,omitempty"`
	// PKCE says that the client is to send a code challenge (RFC 7636).
	PKCE bool `json:"pkce,omitempty"`
}

// Identity is who a caller is. The role and what follows it are a user's.
type Identity struct {
	Domain string     `json:"domain"`
	Kind   CallerKind `json:"kind"`
	Name   string     `json:"name"`
	// Until is when the troth token or the certificate expires.
	Until time.Time `json:"until,omitzero"`
	// FQANs are the VOMS attributes in the caller's proxy.
	FQANs     []string  `json:"fqans"`
	Role      string    `json:"role,omitempty"`
	Trust     *float64  `json:"trust"`
	Suspended bool      `json:"suspended"`
	Demotion  *Demotion `json:"demotion,omitempty"`
	Rights    []Right   `json:"rights"`
	// MoreRights says that Rights was cut short, at about 2 MiB.
	MoreRights bool `json:"more_rights,omitempty"`
	// Budgets, Complaints and Waste are as in a User.
	Waste      []Waste     `json:"waste,omitempty"`
	Budgets    []BudgetUse `json:"budgets,omitempty"`
	Complaints []Cause     `json:"complaints,omitempty"`
}

// Right is one thing that a user may do at home, as the policy words it.
type Right struct {
	Service string `json:"service"`
	Action  string `json:"action"`
	Object  string `json:"object"`
	When    string `json:"when,omitempty"`
}
