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

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestTheAlertRulesPassPromtoolAndNameMetricsThatANodeHas(t *testing.T) {
	e2e.Need(t, "promtool", "--version")
	t.Parallel()
	const rules = "../../docs/alerts.yml"
	node := e2e.MustStart(t, filepath.Join(t.TempDir(), "a"))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, node.URL()+"/metrics", nil)
	e2e.Check(t, err)
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(e2e.MustTroth(t, "token", "metrics", "scraper", "--dir", node.Dir)))
	response, err := http.DefaultClient.Do(request)
	e2e.Check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	text, unread := os.ReadFile(rules)
	_, badRules := e2e.Output(exec.Command("promtool", "check", "rules", rules), "")
	_, badMetrics := e2e.Output(exec.Command("promtool", "check", "metrics"), string(page))
	e2e.Check(t, err, unread, badRules, badMetrics)
	for _, name := range regexp.MustCompile(`troth_\w+(\{kind="\w+"\})?`).FindAllString(string(text), -1) {
		if !strings.Contains(string(page), "\n"+name) {
			t.Errorf("the node has no %s", name)
		}
	}
}
