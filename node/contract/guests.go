package contract

import "time"

// Guest is another domain's user, as this one knows it.
type Guest struct {
	// Name is guest:HOME:USER.
	Name string `json:"name"`
	Home string `json:"home"`
	User string `json:"user"`
	// Trust and Role are what a request would get now, if the home vouched as it last did. They are nil where that is not known, or gives no entry.
	Trust   *float64 `json:"trust"`
	Role    *string  `json:"role"`
	Vouched *float64 `json:"vouched"`
	// Record is the trust that follows from this domain's own ratings of the guest, and is the upper limit of Trust.
	// HomeTrust is the trust in the guest's domain as a home. Word has the same value as HomeTrust, and is kept for older
	// programs.
	Record    float64 `json:"record"`
	Word      float64 `json:"word"`
	HomeTrust float64 `json:"home_trust"`
	// HomePinned says that the operator has set HomeTrust.
	HomePinned bool `json:"home_pinned,omitempty"`
	Suspended  bool `json:"suspended"`
	// Established says that the guest has a week of good use here, and so gets in while this host is closed to its home's new guests.
	Established bool `json:"established"`
	// Seen is about when it last had a grant.
	Seen *time.Time `json:"seen"`
	// Barred says why it has no entry, if it has none.
	Barred string `json:"barred,omitempty"`
	// Budgets holds what the guest has used of each budget here. A list of guests leaves it out.
	Budgets *[]BudgetUse `json:"budgets,omitempty"`
}

// GuestsQuery selects a page of guests, in the order of their names.
type GuestsQuery struct {
	// Search is text that a name must hold, in any case.
	Search string `json:"search,omitempty"`
	Domain string `json:"domain,omitempty"`
	After  string `json:"after,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Guests is a page of guests.
type Guests struct {
	Guests []Guest `json:"guests"`
	// Total counts the guests that match, on all pages.
	Total int `json:"total"`
	// Next is the After of the next page, if there is one.
	Next string `json:"next,omitempty"`
}

// GuestChange asks for a change to a guest.
type GuestChange struct {
	Name string `json:"name"`
	// Action is suspend, resume or reset.
	Action UserAction `json:"action"`
	// Reason goes to the log.
	Reason string `json:"reason,omitempty"`
}
