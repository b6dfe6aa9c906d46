package access

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/protocol/grant"
	"github.com/troth-node/troth/protocol/rbac"
)

// This file sets the terms of a grant that is allowed: how long it lasts, its scopes and its audience.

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
		d.warnings = append(d.warnings, fmt.Sprintf("a storage server will not accept this grant to %s: %s", strings.Join(lacking, " and "), whyNoScope(service, d.Object)))
	}
	return strings.Join(scopes, " ")
}

// audience returns whom a grant is addressed to. A JWT without a WLCG scope is never addressed to grid software, which would
// give it the rights of the bearer's account. Leaving out wlcg.ver is not enough, since StoRM also accepts tokens of no profile.
func (d *draft) audience(policy *rbac.Policy, service *rbac.Service, scope string) string {
	if d.saml || grant.HasWLCGScope(scope) || !reachesGridSoftware(policy, service.Audience) {
		return service.Audience
	}
	return "urn:troth:" + url.PathEscape(service.Name)
}

// reachesGridSoftware reports whether a storage or compute service accepts tokens for an audience.
func reachesGridSoftware(policy *rbac.Policy, audience string) bool {
	for i := range policy.Services {
		if s := &policy.Services[i]; s.Audience == audience && (s.Kind == rbac.StorageKind || s.Kind == "compute") {
			return true
		}
	}
	return audience == rbac.AnyAudience
}

// allowsBelow reports whether the policy allows an action on every path that its storage scope opens. The scope
// storage.stage also lets its holder read, so it needs that permission too.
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
	return fmt.Sprintf("a storage scope would open every path that begins with %.200q, and troth issues one only when the policy allows all of those paths. Ask for a folder further down (--object)", service.Opened(object)[0])
}
