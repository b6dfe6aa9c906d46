package main

import (
	"context"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// nextRelease is the release that this source leads up to. Raise it in the first commit after
// that release is tagged. .ci/release reads it from this line.
const nextRelease = "0.3.0"

// archivedCommit is a placeholder that "git archive" replaces with the commit (see .gitattributes).
const archivedCommit = "$Format:%H$"

// version is set by .ci/release, with -ldflags.
var version string

// pseudoVersion matches the version that Go makes up for a commit without a tag, and captures the commit.
var pseudoVersion = regexp.MustCompile(`[-.]\d{14}-([0-9a-f]{12})(\+dirty)?$`)

// buildVersion names this build. A release has its own version. Any other build is named after the
// release that it leads up to, followed by the commit if that is known, as in 0.3.0-dev+1a2b3c4.
func buildVersion() string {
	if version != "" {
		return version
	}
	module := ""
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return versionOf(module, archivedCommit)
}

// versionOf names a build from the module version that Go has recorded and from the value of archivedCommit.
func versionOf(module, archived string) string {
	const development, shortCommit = nextRelease + "-dev", 7
	// The archive's commit comes first, because an archive may be unpacked inside another repository.
	if !strings.HasPrefix(archived, "$") {
		return development + "+" + archived[:shortCommit]
	}
	if match := pseudoVersion.FindStringSubmatch(module); match != nil {
		return development + "+" + match[1][:shortCommit] + strings.Replace(match[2], "+", "-", 1)
	}
	if strings.HasPrefix(module, "v") { // the commit has a tag
		return module
	}
	return development
}

func (c *cli) versionCommand() *cobra.Command {
	cmd := command("version", "Print the version", func(context.Context, []string) error {
		type build struct {
			Version string `json:"version"`
			Go      string `json:"go"`
		}
		return report(c, build{buildVersion(), runtime.Version()}, func(b build) {
			c.say("troth %s (%s, %s/%s)", b.Version, b.Go, runtime.GOOS, runtime.GOARCH)
		})
	})
	cmd.Long = `Print the version of this program. A release prints its own version. Any other build prints
the release that it leads up to, then "-dev", and then the commit if the build has recorded it.`
	cmd.Example = "  troth version"
	return cmd
}
