package contract

import (
	"fmt"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/trust"
)

// The functions in this file explain a sanction: what has happened, since when, and what ends it. Refusals, alerts,
// commands and pages all use them. A text may be sent to another domain, where wire.Plain cuts it at 500 characters,
// so keep them short. The times that they are given are steady times, and jump is how far the machine's clock is
// ahead of the steady time.

// ClosureText explains that a host lets only the established guests of a home in.
func ClosureText(host string, home trust.Standing, c *trust.Closure, jump time.Duration) string {
	var causes []string
	if c.Offenders > 0 {
		causes = append(causes, fmt.Sprintf("%d of that domain's users %s offended (been rated 0.25 or less) at %s", c.Offenders, hasOrHave(c.Offenders), host))
	}
	if len(c.Hosts) > 0 {
		causes = append(causes, "several of its users have offended at "+someOf(c.Hosts))
	}
	end := "at about " + minute(c.Until.Add(jump))
	if c.Distrusted {
		causes, end = []string{fmt.Sprintf("bad ratings of that domain's users have lowered its trust as a home to %.2f", home.AsHome.Trust)}, "when those ratings improve or expire"
	}
	return fmt.Sprintf("%s is closed to new users of %s%s, because %s. Users with a week of good use there still get in. It reopens to the others %s, or when its operator pins %[2]s at 0.5 or more",
		host, home.Domain, sinceOrBefore(c.Since, jump), strings.Join(causes, " and "), end)
}

// BelowMinimumText explains that a host's min_domain_trust keeps all guests of a home out.
func BelowMinimumText(host string, home trust.Standing, minimum float64, jump time.Duration) string {
	var from time.Time
	if t := home.AsHome.Turning; t != nil && len(t.Witnesses) > 0 {
		from = t.Since()
	}
	end := "until their ratings improve or the operator pins the domain higher"
	if home.Pinned {
		end = "until the operator removes the pin that sets this figure"
	}
	return fmt.Sprintf("%s is trusted at %.3f as a home%s, and %[5]s accepts guests only from domains trusted above %[4]g. The users of %[1]s are refused %[6]s",
		home.Domain, home.AsHome.Trust, since(from, jump), minimum, host, end)
}

// SetAsideText explains why a host's complaints about this domain's users are ignored here. The argument latest is
// the time of the last complaint. It returns "" if there is no cause.
func SetAsideText(host string, cause trust.SetAsideCause, c trust.Complaints, latest time.Time, jump time.Duration) string {
	start := fmt.Sprintf("the complaints of %s about this domain's users, the latest on %s, are set aside (ignored) here", host, minute(latest.Add(jump)))
	switch cause {
	case trust.TooManyComplaints:
		return fmt.Sprintf("the complaints of %s about this domain's users have been set aside (ignored) here%s, because it has complained about more than two users. "+
			"Those users keep their roles here, and new complaints count again from about %s", host, since(time.UnixMilli(c.Since), jump), minute(time.UnixMilli(c.Until).Add(jump)))
	case trust.DoubtedHost:
		return start + " for as long as its ratings of other domains contradict this domain's own experience, or until the operator pins it at 0.5 or more"
	case trust.PinnedLow:
		return start + " for as long as the operator pins it below 0.5"
	case trust.NotAMember:
		return start + " for as long as it is blocked or is not a member"
	}
	return ""
}

func since(t time.Time, jump time.Duration) string {
	if t.IsZero() {
		return ""
	}
	return " since " + minute(t.Add(jump))
}

func sinceOrBefore(t time.Time, jump time.Duration) string {
	if t.IsZero() {
		return ""
	}
	return since(t, jump) + " or before"
}

func hasOrHave(n int) string {
	if n == 1 {
		return "has"
	}
	return "have"
}

// someOf names up to two domains, and counts more.
func someOf(domains []string) string {
	if len(domains) > 2 {
		return fmt.Sprintf("each of %d other hosts", len(domains))
	}
	return strings.Join(domains, " and at ")
}
