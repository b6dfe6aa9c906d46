package testnet

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"

	"github.com/troth-node/troth/config"
)

// The files of a testnet in containers. The Dockerfile beside this file is the one that is written.
var (
	//go:embed Dockerfile
	dockerfile []byte
	//go:embed .dockerignore
	dockerignore []byte
	//go:embed compose.yml.tmpl
	composeSource string
)

const composeFile = "docker-compose.yml"

const maxNetworks = 16

// FirstPort is where the API of the first container is published, unless told otherwise.
const FirstPort = 7411

// Compose describes a testnet in containers.
type Compose struct {
	Dir   string
	Nodes int
	// Port is where the first node's API is published; the others follow.
	Port     int
	Traffic  bool
	Settings []config.Value
	// Firewalled is how many nodes, counted from the last, are behind a firewall. Each of them has its own
	// network, which it shares only with the nodes that are not firewalled.
	Firewalled int
	// Domains, if it is set, names the domain of each container. The containers are node1 to nodeN all the same.
	Domains []string
	// Policy is as in Options.
	Policy string
}

func (c Compose) yaml() ([]byte, error) {
	type service struct {
		Name string
		Port int
		// Announce is set for a node behind a firewall.
		Announce string
	}
	data := struct {
		Services   []service
		Settings   []string
		Traffic    bool
		Firewalled []string
		Domains    string
	}{Domains: strings.Join(c.Domains, ","), Traffic: c.Traffic, Firewalled: Names(c.Nodes)[c.Nodes-c.Firewalled:]}
	for i, name := range Names(c.Nodes) {
		data.Services = append(data.Services, service{Name: name, Port: c.Port + i})
		if i >= c.Nodes-c.Firewalled {
			data.Services[i].Announce = closedPort
		}
	}
	for _, v := range c.Settings {
		data.Settings = append(data.Settings, strconv.Quote(strings.ReplaceAll("--set="+v.Key+"="+v.Text, "$", "$$")))
	}
	var out bytes.Buffer
	err := template.Must(template.New("").Parse(composeSource)).Execute(&out, data)
	return out.Bytes(), err
}

// Exists reports whether the folder holds a testnet that Write has written.
func (c Compose) Exists() bool {
	text, _ := os.ReadFile(filepath.Join(c.Dir, composeFile))
	return bytes.Contains(text, []byte(`written by "troth testnet compose"`))
}

// Write makes the folder, with a static binary: the one named, or else this program.
func (c Compose) Write(ctx context.Context, binary string) error {
	if c.Nodes < 1 || c.Nodes > MaxNodes || c.Port < 1 || c.Port+c.Nodes > 1<<16 {
		return fmt.Errorf("a testnet has 1 to %d nodes, with ports from 1 to 65535", MaxNodes)
	}
	if err := checkFirewalled(c.Firewalled, c.Nodes); err != nil {
		return err
	} else if c.Firewalled > maxNetworks {
		return fmt.Errorf("at most %d containers can be behind a firewall, since each takes one of Docker's networks", maxNetworks)
	}
	yaml, err := c.yaml()
	if err := errors.Join(err, os.MkdirAll(c.Dir, 0o755)); err != nil {
		return err
	}
	files := map[string][]byte{composeFile: yaml, "Dockerfile": dockerfile, ".dockerignore": dockerignore}
	for name := range files {
		if _, err := os.Stat(filepath.Join(c.Dir, name)); err == nil && !c.Exists() {
			return fmt.Errorf("%s has a %s that is not a testnet's: use another folder", c.Dir, name)
		}
	}
	if err := placeBinary(ctx, binary, filepath.Join(c.Dir, "troth")); err != nil {
		return err
	}
	for name, data := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(c.Dir, name), data, 0o644))
	}
	policy := filepath.Join(c.Dir, policyFile)
	if c.Policy == "" {
		return errors.Join(err, os.RemoveAll(policy))
	}
	return errors.Join(err, os.WriteFile(policy, []byte(c.Policy), 0o644))
}

// Command returns docker-compose, or else docker compose, to be run in the folder.
func (c Compose) Command(ctx context.Context, args ...string) (*exec.Cmd, error) {
	cmd := exec.CommandContext(ctx, "docker-compose", args...)
	if cmd.Err != nil {
		cmd = exec.CommandContext(ctx, "docker", append([]string{"compose"}, args...)...)
	}
	if cmd.Dir = c.Dir; cmd.Err != nil {
		return nil, errors.New("neither docker-compose nor docker is installed: install one, or leave out --docker")
	}
	return cmd, nil
}

func (c Compose) run(ctx context.Context, out io.Writer, args ...string) error {
	cmd, err := c.Command(ctx, args...)
	if err != nil {
		return err
	}
	if cmd.Stdout, cmd.Stderr = out, out; cmd.Run() != nil {
		return fmt.Errorf("%q failed in %s", cmd.String(), c.Dir)
	}
	return nil
}

// Up builds and starts the containers, and waits until each has heard all others.
func (c Compose) Up(ctx context.Context, log io.Writer) error {
	if err := c.run(ctx, log, "up", "-d", "--build", "--remove-orphans"); err != nil {
		return err
	}
	for _, name := range Names(c.Nodes) {
		if err := await(ctx, func() bool {
			var out bytes.Buffer
			return c.run(ctx, &out, "exec", "-T", name, "troth", "status", "--json") == nil && strings.Contains(out.String(), fmt.Sprintf(`"vectors":%d,`, c.Nodes-1))
		}); err != nil {
			return fmt.Errorf("%s has not federated (%w): see \"docker-compose logs\" in %s", name, err, c.Dir)
		}
	}
	return nil
}

// Down removes the containers with their volumes, network and images.
func (c Compose) Down(ctx context.Context, log io.Writer) error {
	if !c.Exists() {
		return fmt.Errorf("%s holds no testnet: name its folder with --dir", c.Dir)
	}
	return c.run(ctx, log, "down", "--volumes", "--rmi", "local", "--remove-orphans")
}
