package main

import (
	"context"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// version is stamped into releases with -ldflags.
var version string

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	} else if version == "" {
		return "devel"
	}
	return version
}

func (c *cli) versionCommand() *cobra.Command {
	return command("version", "Print the version", func(context.Context, []string) error {
		type build struct {
			Version string `json:"version"`
			Go      string `json:"go"`
		}
		return report(c, build{buildVersion(), runtime.Version()}, func(b build) {
			c.say("troth %s (%s, %s/%s)", b.Version, b.Go, runtime.GOOS, runtime.GOARCH)
		})
	})
}
