package node_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func TestADamagedBackupIsRefusedAndLeavesNothing(t *testing.T) {
	t.Parallel()
	n := newNode(t, "a")
	n.enrol("ann")
	var sound bytes.Buffer
	testkit.Check(t, n.Backup(&sound))
	rng := rand.New(rand.NewPCG(1, 0))
	for trial := range 200 {
		data, dir := slices.Clone(sound.Bytes()), config.Dir(filepath.Join(t.TempDir(), "a"))
		if at := rng.IntN(len(data)); trial%2 == 0 {
			data = data[:at]
		} else {
			data[at] ^= 1 << rng.IntN(8)
		}
		if _, err := node.Restore(dir, bytes.NewReader(data)); err == nil { // gzip's header has bits that mean nothing
			openNode(t, dir).ann()
		} else if left, _ := os.ReadDir(string(dir)); !strings.Contains(err.Error(), "backup is damaged") || len(left) > 0 {
			t.Fatalf("trial %d: %v, and %v is left", trial, err, left)
		}
	}
}

func TestARotationCutShortIsFinishedAtTheNextStart(t *testing.T) {
	t.Parallel()
	a, b := newNode(t, "a"), newNode(t, "b")
	a.admit(t, b)
	path := a.dir.Path(config.DomainKey)
	old := testkit.Must(os.ReadFile(path))
	rotated := testkit.Must(a.Rotate(contract.Rotation{Key: "domain"}))
	testkit.Check(t, a.Close(), os.Rename(path, path+".next"), os.WriteFile(path, old, 0o600))
	if a = openNode(t, a.dir); a.Status().Key != rotated.DomainKey {
		t.Fatal("the node went back to the key that it had signed over")
	}
	a.rate("x", 1)
	b.hears(t, "x")
}

func TestDoctorFindsAClockThatIsOff(t *testing.T) {
	t.Parallel()
	a := newNode(t, "a")
	joinedPuppet(t, "p", a, func(*pb.Request) *pb.Response {
		return &pb.Response{Body: &pb.Response_Clock{Clock: &pb.Clock{UnixMilli: time.Now().Add(3 * time.Minute).UnixMilli()}}}
	})
	found := testkit.Must(a.Examine(t.Context(), contract.None{})).Findings
	if !slices.ContainsFunc(found, func(f contract.Finding) bool {
		return f.Check == "clock" && f.Level == contract.Failed && f.Remedy != ""
	}) {
		t.Errorf("got %+v", found)
	}
}
