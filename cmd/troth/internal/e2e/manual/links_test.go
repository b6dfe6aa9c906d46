package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

var (
	fencedCode   = regexp.MustCompile("(?ms)^```.*?^```$")
	link         = regexp.MustCompile(`\]\(([^)#\s]*)(?:#([^)\s]+))?\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchors = regexp.MustCompile(`[^\pL\pN _-]`)
	pageInCode   = regexp.MustCompile(`docs/[a-z-]+\.md`)
)

// readPages returns the text of the README and of each page of the manual, without their blocks of code.
func readPages(t *testing.T, checkout fs.FS) map[string]string {
	names, err := fs.Glob(checkout, "docs/*.md")
	e2e.Check(t, err)
	pages := map[string]string{}
	for _, name := range append(names, "README.md") {
		text, err := fs.ReadFile(checkout, name)
		e2e.Check(t, err)
		pages[name] = fencedCode.ReplaceAllString(string(text), "")
	}
	return pages
}

// hasAnchor reports whether a page has a heading to which GitHub gives that anchor.
func hasAnchor(page, anchor string) bool {
	return slices.ContainsFunc(heading.FindAllStringSubmatch(page, -1), func(m []string) bool {
		return strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-") == anchor
	})
}

func TestEveryLinkLeadsSomewhereAndTheIndexListsEveryPage(t *testing.T) {
	checkout := os.DirFS(e2e.Path("."))
	pages := readPages(t, checkout)
	for name, text := range pages {
		for _, m := range link.FindAllStringSubmatch(text, -1) {
			target, anchor := name, m[2]
			if strings.Contains(m[1], "://") {
				continue
			} else if m[1] != "" {
				target = path.Join(path.Dir(name), m[1])
			}
			if _, err := fs.Stat(checkout, target); err != nil || anchor != "" && !hasAnchor(pages[target], anchor) {
				t.Errorf("%s has the broken link %s", name, m[0][1:])
			}
		}
		if file := path.Base(name); file != "README.md" && !strings.Contains(pages["docs/README.md"], "("+file+")") {
			t.Errorf("the index does not list %s", name)
		}
	}
}

func TestMessagesAndCommentsNameOnlyPagesThatExist(t *testing.T) {
	checkout := os.DirFS(e2e.Path("."))
	pages := readPages(t, checkout)
	e2e.Check(t, fs.WalkDir(checkout, ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !slices.Contains([]string{".go", ".html", ".yaml", ".yml", ".lua", ".json"}, path.Ext(name)) {
			return err
		}
		text, err := fs.ReadFile(checkout, name)
		for _, page := range pageInCode.FindAllString(string(text), -1) {
			if pages[page] == "" {
				t.Errorf("%s names %s, which does not exist", name, page)
			}
		}
		return err
	}))
}
