package node

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"os"
	"strings"

	"github.com/troth-node/troth/config"
)

// Tokens checks the bearer tokens of the API.
type Tokens struct {
	*core
	admin [sha256.Size]byte
}

const minTokenLength = 16

func newToken() string { return "troth_" + rand.Text() }

func (t *Tokens) load() error {
	path := t.opts.Dir.Path(config.AdminToken)
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	token := strings.TrimSpace(string(text))
	if len(token) < minTokenLength {
		return fmt.Errorf("%s holds no token of at least %d characters", path, minTokenLength)
	}
	t.admin = sha256.Sum256([]byte(token))
	return nil
}

// IsAdmin reports whether a token is the operator's.
func (t *Tokens) IsAdmin(token string) bool {
	sum := sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(sum[:], t.admin[:]) == 1
}
