package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/protocol/rbac"
	"github.com/troth-node/troth/protocol/trust"
)

func (c *cli) policyCommand() *cobra.Command {
	var dryRun bool
	apply := asking(c, "apply FILE", "Put a policy in force, without a restart",
		func(ctx context.Context, node *client.Client, args []string) (contract.PolicyEffect, error) {
			text, err := readText(args[0])
			if err != nil {
				return contract.PolicyEffect{}, err
			}
			effect, err := node.ApplyPolicy(ctx, contract.PolicyChange{Name: args[0], Text: text, DryRun: dryRun})
			c.warn(effect.Warnings)
			return effect, err
		}, c.showPolicyEffect)
	apply.Flags().BoolVar(&dryRun, "dry-run", false, "list whose role or access would change, and change nothing")
	return group("policy", "Check, apply or show the policy: the roles, services and rules for guests", apply,
		command("check FILE", "Check a policy file for mistakes, without a node", c.checkPolicy),
		asking(c, "show", "Show the roles of the policy in force, and how they relate", listing((*client.Client).Policy), c.showPolicy))
}

func readText(path string) (string, error) {
	if path == "-" {
		return config.ReadText(os.Stdin)
	}
	return config.ReadFile(path)
}

func (c *cli) warn(warnings []string) {
	for _, w := range warnings {
		c.note("warning: %s", w)
	}
}

func readPolicy(path string, weights trust.Bounds) (*rbac.Policy, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	policy, err := config.ParsePolicy(path, text)
	if err != nil {
		return nil, err
	}
	return policy, config.InFile(path, policy.CheckWeights(weights))
}

func (c *cli) checkPolicy(_ context.Context, args []string) error {
	cfg, err := c.offlineConfig()
	if err != nil {
		return err
	}
	policy, err := readPolicy(args[0], cfg.Trust.Weights)
	if err != nil {
		return err
	}
	if err := policy.CheckConditions(); err != nil {
		return config.InFile(args[0], err)
	}
	type checked struct {
		Roles    int      `json:"roles"`
		Services int      `json:"services"`
		Warnings []string `json:"warnings"`
	}
	result := checked{len(policy.Roles), len(policy.Services), config.Warnings(args[0], policy)}
	c.warn(result.Warnings)
	return report(c, result, func(r checked) {
		c.say("The policy is valid. It has %s and %s.", plural(r.Roles, "role"), plural(r.Services, "service"))
	})
}

func (c *cli) showPolicyEffect(e contract.PolicyEffect) {
	var rows [][]string
	add := func(who string, u contract.UserEffect) {
		role := cmp.Or(u.Role, "no access") + when(u.NewRole != u.Role, " → "+cmp.Or(u.NewRole, "no access"))
		rows = append(rows, []string{who, role, strings.Join(u.Gains, ", "), strings.Join(u.Loses, ", ") + when(u.More, " (the lists are cut short)")})
	}
	for _, u := range e.Users {
		add(u.Name, u)
	}
	for _, g := range e.Guests {
		add("guests from "+g.Name, g)
	}
	if len(rows) > 0 {
		c.table("WHO|ROLE|GAINS|LOSES", rows)
	}
	if e.Estimated {
		c.note("The policies are too large to compare in full, so users who may be affected are counted too.")
	}
	if e.Applied {
		c.say("The policy is in force. It changed role or access for %s.", plural(e.Affected, "user"))
	} else {
		c.say("The policy would change role or access for %s. Nothing has changed.", plural(e.Affected, "user"))
	}
}

func (c *cli) showPolicy(p contract.Policy) {
	c.table("ROLE|TRUST|>USERS|", roleTree(p.Roles))
	c.say("")
	header, rows := "1 = ROW INCLUDES COLUMN", make([][]string, len(p.Roles))
	for i, r := range p.Roles {
		header += "|>" + strings.ReplaceAll(r.Name, "|", "¦")
		rows[i] = []string{r.Name}
		for _, cell := range p.Matrix[i] {
			rows[i] = append(rows[i], strconv.Itoa(cell))
		}
	}
	c.table(header, rows)
	c.say("")
	for _, r := range p.Relations {
		disjoint := r.Relation == rbac.Disjoint
		c.say("%s %s%s%s %s", r.Role, when(disjoint, "is "), r.Relation, when(disjoint, " from"), strings.Join(r.Others, " and "))
	}
	if p.MoreRelations {
		c.say("The policy has too many permissions to compare, so only the relations that follow from the matrix are shown.")
	}
	for _, g := range p.Guests {
		c.say("guests from %s: up to %s%s", strings.Replace(g.Domain, rbac.Any, "any member", 1), g.MaxRole,
			when(g.MinDomainTrust != nil, ", if their domain is trusted above "+exact(g.MinDomainTrust)))
	}
	if !p.Enforce {
		c.say("The policy is in shadow mode: trust is worked out, but requests are decided by the assigned role alone.")
	}
}

// roleTree draws the roles as a tree, with the highest first. A role that several others include is expanded only the first time.
func roleTree(roles []contract.Role) (rows [][]string) {
	drawn := map[string]bool{}
	var draw func(name, branch, indent string)
	draw = func(name, branch, indent string) {
		r := roles[slices.IndexFunc(roles, func(r contract.Role) bool { return r.Name == name })]
		if drawn[name] {
			rows = append(rows, []string{branch + name, "", "", "as above"})
			return
		}
		drawn[name] = true
		rows = append(rows, []string{branch + name, fmt.Sprintf("%g to %g", r.Trust[0], r.Trust[1]), strconv.Itoa(r.Users), when(r.Manual, "manual: only the operator gives this role")})
		for i, lower := range r.Includes {
			if i == len(r.Includes)-1 {
				draw(lower, indent+"└─ ", indent+"   ")
			} else {
				draw(lower, indent+"├─ ", indent+"│  ")
			}
		}
	}
	for _, r := range roles {
		if !slices.ContainsFunc(roles, func(above contract.Role) bool { return slices.Contains(above.Includes, r.Name) }) {
			draw(r.Name, "", "")
		}
	}
	return rows
}
