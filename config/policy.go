package config

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
	"github.com/troth-node/troth/protocol/wire"
)

// ReadFile returns a config or policy file as UTF-8, however it was saved.
func ReadFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := ReadText(file)
	return text, InFile(path, err)
}

// ParsePolicy reads and compiles the text of a policy. Errors begin with its name and the line.
func ParsePolicy(name, text string) (*rbac.Policy, error) {
	if len(text) > MaxFileSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", name, MaxFileSize)
	}
	root, err := parseYAML(text)
	if err != nil {
		return nil, InFile(name, err)
	}
	var spec rbac.Spec
	enforce := true
	if err := root.read("a policy", fields{
		"roles": func(n *node) error {
			spec.RolesLine = n.keyLine
			return each(&spec.Roles, readRole)(n)
		},
		"services": each(&spec.Services, readService),
		"guests":   each(&spec.Guests, readGuestRule),
		"routes":   each(&spec.Routes, readRoute),
		"enforce":  asBool(&enforce),
		"subject_types": func(n *node) error {
			if err := asTexts(&spec.SubjectTypes)(n); err != nil || len(spec.SubjectTypes) > 0 {
				return err
			}
			return at(n.line, "subject_types is empty: leave it out to treat subjects of every type as users")
		},
		"pool_accounts": asTexts(&spec.PoolAccounts),
	}); err != nil {
		return nil, InFile(name, err)
	}
	spec.Shadow = !enforce
	policy, err := rbac.Compile(spec)
	return policy, InFile(name, err)
}

// Warnings returns a policy's warnings, each with the file's name and the line.
func Warnings(name string, policy *rbac.Policy) []string {
	warnings := []string{}
	for _, w := range policy.Warnings {
		warnings = append(warnings, InFile(name, w).Error())
	}
	return warnings
}

func readRole(n *node, r *rbac.Role) error {
	r.Line = n.line
	return n.read("a role", fields{
		"name": asText(&r.Name), "includes": asTexts(&r.Includes), "manual": asBool(&r.Manual), "allow": each(&r.Allow, readPermission),
		"slurm": func(n *node) error { return readSlurmLimits(n, &r.Slurm) },
		"trust": func(n *node) error {
			if len(n.items) != 2 {
				return at(n.line, "trust must be two numbers with decimal points, such as [0.5, 0.9]")
			}
			return errors.Join(asNumber(&r.Floor)(n.items[0]), asNumber(&r.Ceiling)(n.items[1]))
		},
	}, "name", "trust")
}

func readPermission(n *node, p *rbac.Permission) error {
	p.Line = n.line
	return n.read("a permission", fields{
		"service": asText(&p.Service), "actions": asTexts(&p.Actions), "when": asText(&p.When),
		"objects": func(n *node) error {
			if err := asTexts(&p.Objects)(n); err != nil || len(p.Objects) > 0 {
				return err
			}
			return at(n.line, "objects is empty: leave it out to allow every object")
		},
	}, "service", "actions")
}

func readService(n *node, s *rbac.Service) error {
	s.Line, s.Waste = n.line, trust.DefaultWasteRule()
	return n.read("a service", fields{
		"min_efficiency": func(n *node) error { return readEfficiency(n, &s.Waste.Least) },
		"waste":          func(n *node) error { return readWasteSizes(n, &s.Waste) },
		"name":           asText(&s.Name), "kind": asText(&s.Kind), "audience": asText(&s.Audience), "min_trust": asNumber(&s.MinTrust),
		"partitions": asTexts(&s.Partitions), "exact_scopes": asBool(&s.ExactScopes),
		"max_ttl": asScalar(&s.MaxTTL, "a duration from 1s to "+FormatDuration(MaxGrantTTL), func(text string) (time.Duration, bool) {
			d, err := ParseDuration(text)
			return d, err == nil && d >= time.Second && d <= MaxGrantTTL
		}),
		"weight": func(n *node) error {
			if err := asNumber(&s.Weight)(n); err != nil || s.Weight > 0 {
				return err
			}
			return at(n.line, "a weight must be above 0")
		},
		"allowance": func(n *node) error { return readAllowance(n, &s.Allowance) },
		"budget":    func(n *node) error { return readBudget(n, s) },
		"url":       asChecked(&s.URL, wire.CheckServiceURL), "probe": asChecked(&s.Probe, wire.CheckProbe),
		"description": asChecked(&s.Description, func(text string) error { return wire.CheckNote("description", text) }),
	}, "name")
}

func readAllowance(n *node, u *trust.Usage) error {
	unless := func(read reader) reader {
		return func(n *node) error {
			if strings.EqualFold(n.text, "unlimited") {
				return nil
			}
			return read(n)
		}
	}
	return n.read("an allowance", fields{"time": unless(asSeconds(&u.Seconds)), "resource": unless(asNumber(&u.Resource)), "garbage": unless(asNumber(&u.Garbage))})
}

func readRoute(n *node, r *rbac.Route) error {
	r.Line = n.line
	return n.read("a route", fields{
		"host": asText(&r.Host), "methods": asTexts(&r.Methods), "path": asText(&r.Path),
		"service": asText(&r.Service), "action": asText(&r.Action), "object": asText(&r.Object), "client_certs": asBool(&r.ClientCerts),
		"special_characters": asBool(&r.SpecialCharacters), "preflight": asBool(&r.Preflight),
	}, "path", "service", "action")
}

func readGuestRule(n *node, g *rbac.GuestRule) error {
	g.Line = n.line
	return n.read("a guest rule", fields{
		"domain": asText(&g.Domain), "max_role": asText(&g.MaxRole),
		"min_domain_trust": func(n *node) error {
			g.MinDomainTrust = new(float64)
			return asNumber(g.MinDomainTrust)(n)
		},
	}, "domain", "max_role")
}

// StarterPolicy returns the policy that init writes, with weights that span the bounds.
func StarterPolicy(weights trust.Bounds) string {
	return fmt.Sprintf(`# The policy says who may do what. To change it, edit this file and run "troth reload",
# or edit a copy and run "troth policy apply FILE".

# When a service asks for a decision through the AuthZEN API, only subjects of these types count as users.
subject_types: [user]

# Each role covers a range of trust, which is a figure from 0 to 1. A user whose trust leaves that
# range moves to a lower or a higher role. Only the operator can give a role that is marked manual.
# A role also has the permissions of the roles that it includes.
roles:
  - name: admin
    trust: [0.9, 1]
    manual: true
    includes: [member]
    allow:
      - {service: "*", actions: ["*"]}
  - name: member
    trust: [0.5, 0.9]
    includes: [restricted]
    allow:
      - {service: gpu, actions: [submit]}
      - {service: data, actions: [write], objects: ["/projects/*"]}
  - name: restricted
    trust: [0, 0.5]
    allow:
      - {service: data, actions: [read]}

# A service's weight says how much its ratings count. To use a service, a user needs a role that
# allows the action, and trust above the service's min_trust. The allowance is what one use may consume.
#
# A batch job counts as a use of the service that is named after the job's partition, or that lists
# the partition under "partitions". A user is warned if their jobs run below min_efficiency and leave
# more core-hours idle than the budget allows. If that goes on after the grace period, the user loses a role.
#
# To have the node rate the users of a web or storage service automatically, give the service a budget
# for each user, such as "budget: {requests: 100000, bytes: 2TB, refused: 200, per: 1d}".
services:
  - {name: gpu, kind: compute, weight: %g, min_trust: 0.5, allowance: {time: 24h, resource: 64},
     min_efficiency: {cpu: 0.3}, budget: {idle_core_hours: 1000, per: 30d, grace: 3d}}
  - {name: data, kind: storage, weight: %g, min_trust: 0.1}

# A guest is a user from another domain of the federation. A guest gets the role that matches their
# trust here, but no higher than max_role. A guest whose home domain matches no rule is refused.
# Add "min_domain_trust: 0.3" to a rule to refuse guests whose home domain is trusted at 0.3 or less.
guests:
  - {domain: "*", max_role: member}
`, weights.Max, weights.Min)
}
