package testnet

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml"
	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/node/contract"
)

// This file acts on the containers of a testnet that is running.

// troth runs a command in a container, and returns its standard output.
func (c Compose) troth(ctx context.Context, container string, input io.Reader, args ...string) ([]byte, error) {
	cmd, err := c.Command(ctx, append([]string{"exec", "-T", container, "troth"}, args...)...)
	if err != nil {
		return nil, err
	}
	var complaint strings.Builder
	cmd.Stdin, cmd.Stderr = input, &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("in the container %s: %s (%w)", container, strings.TrimSpace(complaint.String()), err)
	}
	return out, nil
}

// eachContainer calls do for the first n containers, a few at a time.
func eachContainer(n int, do func(i int, container string) error) error {
	var all errgroup.Group
	all.SetLimit(8)
	for i, name := range Names(n) {
		all.Go(func() error { return do(i, name) })
	}
	return all.Wait()
}

// Rate gives each container the ratings whose source is its domain.
func (c Compose) Rate(ctx context.Context, ratings []contract.Rating) error {
	rows := map[string][][]string{}
	for _, r := range ratings {
		weight := ""
		if r.Weight != 0 {
			weight = strconv.FormatFloat(r.Weight, 'f', -1, 64)
		}
		rows[r.Source] = append(rows[r.Source], []string{r.Time.Format(time.RFC3339Nano), r.Source, r.Target, strconv.FormatFloat(r.Score, 'f', -1, 64), weight, string(r.Side)})
	}
	return eachContainer(len(c.Domains), func(i int, container string) error {
		file := bytes.NewBufferString("time,source,target,score,weight,side\n")
		if err := csv.NewWriter(file).WriteAll(rows[c.Domains[i]]); err != nil || len(rows[c.Domains[i]]) == 0 {
			return err
		}
		return second(c.troth(ctx, container, file, "ingest", "-", "--format", "ratings"))
	})
}

// writtenDomains returns the domain of each container, as Write has put them in the folder.
func (c Compose) writtenDomains() ([]string, error) {
	var file struct {
		Services map[string]struct {
			Command []string `yaml:"command"`
		} `yaml:"services"`
	}
	text, err := os.ReadFile(filepath.Join(c.Dir, composeFile))
	if err == nil {
		err = yaml.Unmarshal(text, &file)
	}
	for _, arg := range file.Services["node1"].Command {
		if list, named := strings.CutPrefix(arg, "--domains="); named {
			return strings.Split(list, ","), err
		}
	}
	return Names(len(file.Services)), err
}

// Play plays a scenario at one domain, which may also be named by its container. It also returns each domain's container.
func (c Compose) Play(ctx context.Context, domain string, scenario Scenario) (played Played, containers map[string]string, err error) {
	domains, err := c.writtenDomains()
	if err != nil {
		return played, nil, err
	}
	names, containers := Names(len(domains)), map[string]string{}
	for i, name := range domains {
		containers[name] = names[i]
	}
	target := cmp.Or(containers[domain], domain)
	if !slices.Contains(names, target) {
		return played, nil, fmt.Errorf("the testnet in %s has no domain %.80q", c.Dir, domain)
	}
	if err := eachContainer(len(names), func(_ int, container string) error {
		return second(c.troth(ctx, container, nil, "testnet", "cue", string(Calm)))
	}); err != nil {
		return played, nil, err
	}
	out, err := c.troth(ctx, target, nil, "testnet", "cue", string(scenario))
	if err != nil {
		return played, nil, err
	}
	return played, containers, json.Unmarshal(out, &played)
}
