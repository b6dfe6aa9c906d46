package testnet

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/config/scratch"
)

// This file is how "troth testnet play" reaches a running testnet. The command writes a request, called a
// cue, to a file in a node's folder. The node's Stage plays the scenario, and writes its answer to another
// file there.

// Scenario is something that can be made to happen to one domain of a testnet.
type Scenario string

// The scenarios.
const (
	// Outage makes the domain's web service fail, while its node keeps running.
	Outage Scenario = "outage"
	// Abuse has a new user of the domain flood one site after another, until a site refuses her.
	Abuse Scenario = "abuse"
	// Liar has the domain give false bad ratings of all the others.
	Liar Scenario = "liar"
	// Partition cuts the domain's node and its web service off.
	Partition Scenario = "partition"
	// Heal ends an outage and a partition, and retracts the lies.
	Heal Scenario = "heal"
	// Calm only starts the domain's web service and its honest users. Every other scenario does that first.
	Calm Scenario = "calm"
)

// Scenarios returns the scenarios that an operator can play.
func Scenarios() []Scenario { return []Scenario{Outage, Abuse, Liar, Partition, Heal} }

// The files of a cue and of its answer. A Stage makes the second when it starts, which marks the folder as a testnet's.
const cueFile, answerFile config.File = "scenario.cue", "scenario.answer"

// answerTimeout bounds the wait for a stage.
const answerTimeout = time.Minute

type cue struct {
	ID       string   `json:"id"`
	Scenario Scenario `json:"scenario"`
}

type answer struct {
	ID     string `json:"id"`
	Played Played `json:"played"`
	Error  string `json:"error,omitempty"`
}

// Played is what a scenario has done.
type Played struct {
	Scenario Scenario `json:"scenario"`
	Domain   string   `json:"domain"`
	// Story says what happened, in sentences for the operator.
	Story []string `json:"story"`
	// User is the abuser, and Victim the first site that she has flooded.
	User   string `json:"user,omitempty"`
	Victim string `json:"victim,omitempty"`
}

func readJSON[V any](path string) (v V, found bool) {
	text, err := os.ReadFile(path)
	return v, err == nil && json.Unmarshal(text, &v) == nil // one that is half written is read again
}

func writeJSON[V any](path string, v V) error {
	text, err := json.Marshal(v)
	return errors.Join(err, os.WriteFile(path, text, 0o600))
}

// Cue has the stage of one node play a scenario, and returns what it has done.
func Cue(ctx context.Context, dir config.Dir, scenario Scenario) (Played, error) {
	if !dir.Has(answerFile) || !dir.Has(config.AddressFile) {
		return Played{}, fmt.Errorf("no node of a testnet is running in %s: start the testnet with \"troth testnet up\"", dir)
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	id := rand.Text()
	if err := writeJSON(dir.Path(cueFile), cue{id, scenario}); err != nil {
		return Played{}, err
	}
	var got answer
	if err := await(ctx, func() bool {
		got, _ = readJSON[answer](dir.Path(answerFile))
		return got.ID == id
	}); err != nil {
		return Played{}, fmt.Errorf("the node in %s has not answered: %w", dir, err)
	} else if got.Error != "" {
		return Played{}, errors.New(got.Error)
	}
	return got.Played, nil
}

// Play plays a scenario at one domain of the testnet that runs in one process, with its nodes' folders in dir.
func Play(ctx context.Context, dir, domain string, scenario Scenario) (Played, error) {
	nodes := NodesIn(dir)
	if !slices.Contains(nodes, config.Dir(folderOf(dir, domain))) {
		return Played{}, fmt.Errorf("the testnet in %s has no domain %.80q", dir, domain)
	}
	var calming errgroup.Group
	for _, node := range nodes {
		calming.Go(func() error {
			_, err := Cue(ctx, node, Calm)
			return err
		})
	}
	if err := calming.Wait(); err != nil {
		return Played{}, err
	}
	return Cue(ctx, config.Dir(folderOf(dir, domain)), scenario)
}

// NodesIn returns the folders of the running testnet nodes that are directly inside dir.
func NodesIn(dir string) (nodes []config.Dir) {
	entries, _ := os.ReadDir(dir) // a folder that cannot be read holds none
	for _, e := range entries {
		if node := config.Dir(filepath.Join(dir, e.Name())); node.Has(answerFile) && node.Has(config.AddressFile) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Running returns the temporary folders of this user's testnets that are running.
func Running() []string {
	return slices.DeleteFunc(scratch.InUse("", "testnet"), func(dir string) bool { return len(NodesIn(dir)) == 0 })
}
