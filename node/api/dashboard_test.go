package api

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
)

// dashboardQuery is a PromQL expression of the Grafana dashboard, with the labels that its legend or variable shows.
type dashboardQuery struct {
	title, expr string
	labels      []string
}

var (
	legendLabel   = regexp.MustCompile(`\{\{(\w+)\}\}`)
	labelValues   = regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)
	queryGrouping = regexp.MustCompile(`\bsum by \((\w+)\)`)
	queryRange    = regexp.MustCompile(`\[[^\]]*\]`)
	// queryName matches a function with its opening bracket, or a metric with its label matchers.
	queryName    = regexp.MustCompile(`\b([a-zA-Z_]\w*)(\(|\{[^}]*\})?`)
	labelMatcher = regexp.MustCompile(`(\w+)(=|=~|!=|!~)"([^"]*)"`)
)

// dashboardQueries returns the queries of the dashboard's variables and panels.
func dashboardQueries(t *testing.T) (queries []dashboardQuery) {
	type panel struct {
		Type, Title, Description string
		Datasource               struct{ UID string }
		Targets                  []struct{ Expr, LegendFormat string }
		Panels                   []any
	}
	var dashboard struct {
		Panels     []panel
		Templating struct {
			List []struct{ Name, Type, Query string }
		}
	}
	testkit.Check(t, json.Unmarshal(testkit.Must(os.ReadFile("../../docs/grafana.json")), &dashboard))
	for _, v := range dashboard.Templating.List {
		if match := labelValues.FindStringSubmatch(v.Query); match != nil {
			queries = append(queries, dashboardQuery{"$" + v.Name, match[1], match[2:]})
		} else if v.Type == "query" {
			t.Errorf("the test cannot read the query of the variable %s: %s", v.Name, v.Query)
		}
	}
	for _, p := range dashboard.Panels {
		if len(p.Panels) > 0 {
			t.Errorf("the row %q is collapsed, which hides its panels from this test", p.Title)
		}
		if p.Type != "row" && (p.Description == "" || p.Datasource.UID != "${datasource}" || len(p.Targets) == 0) {
			t.Errorf("the panel %q needs a description, a query and the data source ${datasource}", p.Title)
		}
		for _, target := range p.Targets {
			q := dashboardQuery{title: p.Title, expr: target.Expr}
			for _, match := range legendLabel.FindAllStringSubmatch(target.LegendFormat, -1) {
				q.labels = append(q.labels, match[1])
			}
			queries = append(queries, q)
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

// missingFrom returns the metrics, labels and label values that the query names and a page of metrics lacks.
func (q dashboardQuery) missingFrom(page string) (missing []string) {
	labels := slices.Clone(q.labels)
	for _, match := range queryGrouping.FindAllStringSubmatch(q.expr, -1) {
		labels = append(labels, match[1])
	}
	expr := queryRange.ReplaceAllString(queryGrouping.ReplaceAllString(q.expr, ""), "")
	for _, match := range queryName.FindAllStringSubmatch(expr, -1) {
		metric, matchers := match[1], match[2]
		// Prometheus itself adds the metric up. The metrics of the process differ between systems.
		if matchers == "(" || metric == "up" || strings.HasPrefix(metric, "process_") && runtime.GOOS != "linux" {
			continue
		}
		samples := strings.Join(regexp.MustCompile(`(?m)^`+metric+`[ {].*`).FindAllString(page, -1), "\n")
		if samples == "" {
			missing = append(missing, metric)
			continue
		}
		var wanted []string
		for _, label := range labels {
			wanted = append(wanted, label+`="`)
		}
		for _, m := range labelMatcher.FindAllStringSubmatch(matchers, -1) {
			if m[2] == "=" && !strings.Contains(m[3], "$") {
				wanted = append(wanted, m[0])
			} else {
				wanted = append(wanted, m[1]+`="`)
			}
		}
		for _, label := range wanted {
			addedByPrometheus := label == `job="` || label == `instance="`
			if !addedByPrometheus && !strings.Contains(samples, "{"+label) && !strings.Contains(samples, ","+label) {
				missing = append(missing, metric+"{"+label)
			}
		}
	}
	return missing
}

func TestTheDashboardNamesOnlyMetricsAndLabelsThatANodeHas(t *testing.T) {
	s := newSite(t)
	// The metrics about other domains appear only once the node has a member and a pin.
	testkit.Must(s.Trust.Pin(contract.DomainPin{Domain: s.member(), Trust: new(0.9)}))
	var page string
	testkit.Eventually(t, "the member is in the metrics", func() bool {
		page = s.call("scraper", "GET /metrics", "").body
		return strings.Count(page, `{domain="inviter"}`) >= 2
	})
	for _, q := range dashboardQueries(t) {
		if missing := q.missingFrom(page); len(missing) > 0 {
			t.Errorf("%s: the node has no %s", q.title, strings.Join(missing, " and no "))
		}
	}
	for _, wrong := range []dashboardQuery{
		{expr: `troth_member`},
		{expr: `troth_members / rate(troth_nothing{job="$job"}[1h])`},
		{expr: `troth_members{kind=~"$kind"}`},
		{expr: `troth_domain_side_trust{side="guest"}`},
		{expr: `sum by (reason) (troth_grants_total)`},
		{expr: `troth_users`, labels: []string{"domain"}},
	} {
		if missing := wrong.missingFrom(page); len(missing) != 1 {
			t.Errorf("the check should find one mistake in %+v, and found %q", wrong, missing)
		}
	}
}

func TestPromtoolParsesTheDashboardsQueries(t *testing.T) {
	testkit.Need(t, "promtool", "--version")
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for _, q := range dashboardQueries(t) {
		expr := testkit.Must(json.Marshal(strings.ReplaceAll(q.expr, "$__rate_interval", "5m")))
		rules += "  - {record: query, expr: " + string(expr) + "}\n"
	}
	file := filepath.Join(t.TempDir(), "rules.yml")
	testkit.Check(t, os.WriteFile(file, []byte(rules), 0o600))
	if out, err := exec.Command("promtool", "check", "rules", "--lint=none", file).CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
