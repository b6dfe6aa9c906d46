package intake

import (
	"testing"
	"unicode/utf8"

	"github.com/troth-node/troth/protocol/dn"
)

func TestAMapfileKeepsTheEscapesThatADNNeeds(t *testing.T) {
	for text, want := range map[string]string{
		`/O=x\/CN=root`:              `/O="x/CN=root"`,
		`/O=x\x2fCN=root`:            `/O="x/CN=root"`,
		`/CN=a\+UID=b`:               `/CN="a+UID=b"`,
		`/CN=\x5Cx41 \x22B\x22`:      `/CN="\\x41 \"B\""`,
		`/CN=\xC5sa \U674E`:          `/CN="Åsa 李"`,
		`/CN=\\xC3\\x85sa`:           `/CN="Åsa"`,
		`CN=Ren\xC3\xA9,O=a\x2COU=b`: `/O="a,OU=b"/CN="René"`,
	} {
		name := mappedName(text)
		if key, _ := dn.Key(name); key != want || !utf8.ValidString(name) {
			t.Errorf("%s becomes the name %q, with the key %s", text, name, key)
		}
	}
}
