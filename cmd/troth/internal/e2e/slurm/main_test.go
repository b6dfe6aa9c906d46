// Package slurm tests troth with real Slurm clusters and real job logs.
package slurm

import (
	"testing"

	"github.com/troth-node/troth/cmd/troth/internal/e2e"
)

func TestMain(m *testing.M) { e2e.Main(m) }
