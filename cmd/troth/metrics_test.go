package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestTheAlertRulesPassPromtoolAndNameMetricsThatANodeHas(t *testing.T) {
	need(t, "promtool", "--version")
	t.Parallel()
	const rules = "../../docs/alerts.yml"
	node := mustStart(t, filepath.Join(t.TempDir(), "a"))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, node.URL()+"/metrics", nil)
	check(t, err)
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(mustTroth(t, "token", "metrics", "scraper", "--dir", node.dir)))
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	text, unread := os.ReadFile(rules)
	_, badRules := output(exec.Command("promtool", "check", "rules", rules), "")
	_, badMetrics := output(exec.Command("promtool", "check", "metrics"), string(page))
	check(t, err, unread, badRules, badMetrics)
	for _, name := range regexp.MustCompile(`troth_\w+(\{kind="\w+"\})?`).FindAllString(string(text), -1) {
		if !strings.Contains(string(page), "\n"+name) {
			t.Errorf("the node has no %s", name)
		}
	}
}
