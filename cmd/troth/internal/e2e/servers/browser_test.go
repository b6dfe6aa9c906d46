package servers

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
	"github.com/troth-node/troth/node/contract"
)

// launchBrowser starts Chromium, which can reach loopback only.
func launchBrowser(t *testing.T, more ...chromedp.ExecAllocatorOption) context.Context {
	e2e.Need(t, "chromium", "--version")
	ctx, expire := context.WithTimeout(context.Background(), 3*time.Minute)
	ctx, release := chromedp.NewExecAllocator(ctx, slices.Concat(chromedp.DefaultExecAllocatorOptions[:], more, []chromedp.ExecAllocatorOption{
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.WindowSize(1200, 400), chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		closeTab()
		release()
		expire()
	})
	return ctx
}

// openBrowser is launchBrowser that fails the test for anything in the console.
func openBrowser(t *testing.T) context.Context {
	ctx := launchBrowser(t)
	console := chromedp.Console(ctx)
	t.Cleanup(func() {
		evaluate(ctx, t, `console.info("the end"); ""`)
		for message, err := range console {
			if e2e.Check(t, err); message.Text == "the end" {
				return
			}
			t.Errorf("the console has %s", message)
		}
	})
	return ctx
}

func evaluate(ctx context.Context, t *testing.T, script string) string {
	t.Helper()
	result, err := chromedp.Run(ctx, chromedp.Evaluate[string](script))
	e2e.Check(t, err)
	return result
}

func TestABrowserGoesFromTheOverviewToALiarAndSeesARatingArrive(t *testing.T) {
	e2e.Long(t)
	t.Parallel()
	ratings, domains := "time,source,target,score\n", []string{"a", "b", "c", "liar", "rogue"}
	for _, source := range domains {
		for _, target := range domains {
			if score := map[bool]float64{true: 0.1, false: 0.9}[(target == "rogue") != (source == "liar")]; source != target {
				ratings += strings.Repeat(fmt.Sprintf("%d,%s,%s,%g\n", time.Now().Unix(), source, target, score), 10)
			}
		}
	}
	file := filepath.Join(t.TempDir(), "ratings.csv")
	e2e.Check(t, os.WriteFile(file, []byte(ratings), 0o600))
	a := e2e.StartTestnet(t, "--ratings", file, "--set", "trust.rho=0")[0]
	ctx := openBrowser(t)
	shows := func(selector, want string) {
		t.Helper()
		e2e.Check(t, e2e.Poll(time.Minute, func() error {
			if got, err := chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf("document.querySelector(%q)?.textContent ?? ''", selector))); err != nil || got != want {
				return fmt.Errorf("%s shows %q, want %q (%w)", selector, got, want, err)
			}
			return nil
		}))
	}
	standings := func() map[string]contract.Standing {
		byName := map[string]contract.Standing{}
		for _, s := range e2e.FromJSON[contract.View](t, e2e.MustTroth(t, "trust", "--json", "--dir", a.Dir)).Domains {
			byName[s.Domain] = s
		}
		return byName
	}

	e2e.Check(t, chromedp.Do(ctx, chromedp.Navigate(a.Link)))
	before := standings()
	for name, s := range before {
		shows("#d-"+name+" .trust", figure(s.Trust))
		shows("#d-"+name+" .direct", figure(*s.Direct))
		shows("#d-"+name+" .reputation", figure(*s.Reputation))
		shows("#d-"+name+" .credibility", figure(*s.Credibility))
		shows("#d-"+name+" .weight", figure(*s.Weight))
	}
	if table := e2e.MustTroth(t, "trust", "--dir", a.Dir); !regexp.MustCompile(`(?m)^liar .* ` + figure(*before["liar"].Weight) + ` .*doubted$`).MatchString(table) {
		t.Errorf("the command shows\n%s", table)
	}
	shows("#d-liar .tag", "doubted")
	e2e.Check(t, chromedp.Do(ctx, chromedp.Click(chromedp.CSS("#d-liar a"))))
	shows("#trust", figure(before["liar"].Trust))
	shows("#credibility", figure(*before["liar"].Credibility))

	const place = `[scrollY > 0, document.activeElement.textContent, window.unloaded ?? true].join()`
	was := evaluate(ctx, t, `window.unloaded = false; document.querySelector("#r-b a").focus(); `+place)
	e2e.Check(t, os.WriteFile(file, fmt.Appendf(nil, "time,source,target,score,weight\n%d,a,liar,0,5\n", time.Now().Unix()), 0o600))
	e2e.MustTroth(t, "ingest", file, "--dir", a.Dir)
	after := standings()["liar"]
	shows("#direct", figure(*after.Direct))
	shows("#trust", figure(after.Trust))
	if is := evaluate(ctx, t, place); was != "true,b,false" || is != was || after.Trust >= before["liar"].Trust {
		t.Errorf("the reader's place went from %s to %s, and the trust from %g to %g", was, is, before["liar"].Trust, after.Trust)
	}

	e2e.Check(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/ui/log")))

	e2e.MustTroth(t, "user", "add", "<img src=x>", "--role", "member", "--dir", a.Dir)
	shows(".entries tbody .name", "<img src=x>")
	for _, page := range []string{"users", "services", "user?name=<img src=x>"} {
		e2e.Check(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/ui/"+page)))
	}
	shows("h1", "<img src=x>")

	// On a phone no page is wider than the screen, and no name is broken.
	const name = "konstantinopolitanischer"
	e2e.MustTroth(t, "user", "add", name, "--role", "restricted", "--dir", a.Dir)
	e2e.Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 700)))
	for _, page := range []string{"", "domain?name=liar", "domain?name=a", "users", "services", "log"} {
		e2e.Check(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/ui/"+page)))
		if faults := evaluate(ctx, t, `[document.documentElement.scrollWidth > innerWidth ? "too wide" : "", ...[...document.querySelectorAll(".name a, .name bdi, .role bdi")]
			.filter(e => !/\s/.test(e.textContent) && e.getBoundingClientRect().height > 30).map(e => e.textContent)].join("")`); faults != "" {
			t.Errorf("on the page %q: %s", page, faults)
		}
	}
	e2e.Check(t, chromedp.Do(ctx, chromedp.Navigate(a.URL+"/ui/own")))
	shows("#o-liar .tag", "doubted")
}

// figure writes a number as the page and the commands do.
func figure(v float64) string { return fmt.Sprintf("%.3f", v) }
