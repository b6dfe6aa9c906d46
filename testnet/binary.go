package testnet

import (
	"context"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

const mainPackage = "github.com/troth-node/troth/cmd/troth"

// isStatic reports whether a file is a Linux program that needs no other file.
func isStatic(path string) bool {
	f, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	return !slices.ContainsFunc(f.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
}

// placeBinary puts a static Linux troth at a path: the one named, this program, or one built from its source.
func placeBinary(ctx context.Context, named, to string) error {
	from := named
	if from == "" {
		from, _ = os.Executable()
	}
	if isStatic(from) {
		data, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		return errors.Join(os.WriteFile(to+".new", data, 0o755), os.Chmod(to+".new", 0o755), os.Rename(to+".new", to))
	} else if named != "" {
		return fmt.Errorf("%s is not a static Linux binary", named)
	}
	to, err := filepath.Abs(to)
	if err != nil {
		return err
	}
	_, source, _, _ := runtime.Caller(0)
	var out []byte
	for _, dir := range []string{filepath.Dir(source), "."} {
		build := exec.CommandContext(ctx, "go", "build", "-o", to, mainPackage)
		build.Dir, build.Env = dir, append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux")
		if out, err = build.CombinedOutput(); err == nil {
			return os.Chmod(to, 0o755)
		}
	}
	return fmt.Errorf("the image needs a static Linux troth, which this one is not, and none could be built (%w %s): "+
		"take one from a release, or run \"CGO_ENABLED=0 GOOS=linux go build ./cmd/troth\" in the source, and name it with --binary", err, strings.TrimSpace(string(out)))
}
