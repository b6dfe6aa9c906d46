package access

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file sets the terms of a grant that is allowed: how long it lasts, and its scopes.

// after returns the first whole second that is at least some time after the draft was issued.
func (d *draft) after(span time.Duration) int64 {
	return time.Unix(0, d.Issued).Add(span + time.Second - 1).Truncate(time.Second).UnixNano()
}

func (d *draft) setDates(settings *config.Grants, service *rbac.Service) {
	ttl, limit := cmp.Or(d.ttl, settings.TTL), cmp.Or(service.MaxTTL, settings.TTL)
	if d.ttl > limit && !d.renews() {
		d.warnings = append(d.warnings, fmt.Sprintf("a token for %s lasts %s at most", service.Name, config.FormatDuration(limit)))
	}
	if span := min(d.renewFor, settings.MaxRenewal); span > 0 {
		d.Renewal.Until = d.after(span)
	}
	d.Expires = d.after(min(ttl, limit, cmp.Or(d.longest, limit)))
	if d.Renewal.Until != 0 {
		d.Expires = min(d.Expires, d.Renewal.Until)
	}
}

// scope returns a scope for each action. A storage scope is given only if the policy allows all that it opens.
func (gs *Grants) scope(d *draft, service *rbac.Service) string {
	var scopes, lacking []string
	for action := range d.Actions.Or(d.Action) {
		scope := grant.Scope(service.Kind, action, d.Object)
		if service.Kind == rbac.StorageKind && grant.Scope(service.Kind, action, "") != grant.OwnScope(action) && !gs.allowsBelow(d, action, scope) {
			scope, lacking = grant.OwnScope(action), append(lacking, action)
		}
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	if len(lacking) > 0 {
		d.warnings = append(d.warnings, fmt.Sprintf("a storage server will not take this grant to %s: %s", strings.Join(lacking, " and "), whyNoScope(service, d.Object)))
	}
	return strings.Join(scopes, " ")
}

// allowsBelow takes into account that storage.stage also reads.
func (gs *Grants) allowsBelow(d *draft, action, scope string) bool {
	allows := func(action string) bool {
		r := requestOf(&d.Grant, action)
		r.Below = true
		return gs.decider.request(&d.Grant, r).allowed()
	}
	return allows(action) && (!strings.HasPrefix(scope, "storage.stage:") || allows("read") || allows("storage.read"))
}

func whyNoScope(service *rbac.Service, object string) string {
	if object != "" && !strings.HasPrefix(object, "/") || strings.Contains(object+"/", "/../") {
		return `the object must be a path that begins with "/" and holds no ".."`
	}
	return fmt.Sprintf("a scope would open every path that begins with %.200q, and the policy is not sure to allow all of them; ask for a folder further down", service.Opened(object)[0])
}
