package gridcert

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/internal/testkit"
	"github.com/troth-node/troth/protocol/dn"
)

func signingPolicy(ca, subjects string) string {
	return fmt.Sprintf("# A comment that isn't a rule.\naccess_id_CA X509 '%s'\npos_rights globus CA:sign\ncond_subjects globus '%s'\n", ca, subjects)
}

func TestNamespacesConfineACA(t *testing.T) {
	s := newSite(t)
	sent := s.root.issue(nameOf("sent [2]"), asCA)
	s.write("cas/00000001.namespaces", []byte("\ufeff#NAMESPACES-VERSION: 1.0\r\nTO Issuer SELF \\\r\n PERMIT Subject \"/CN=(ca|unlisted)\"\r\n"+
		`to issuer "/CN=root" permit subject "/CN=sent [2]"
		TO Issuer "/CN=sent [2]" PERMIT Subject "/CN=s\xC3\xB8r/.*"
		TO Issuer "/CN=sent [2]" DENY Subject "/CN=s\xC3\xB8r/CN=admin.*"
		TO Issuer "/CN=ca" PERMIT Subject "/CN=ann"`))
	s.expect("a user of a CA that inherits its rule", s.ann.proxy(), "")
	s.expect("a user of a CA that only the client has", sent.issue(nameOf("sør", "cy")), "")
	s.expect("a denied name", sent.issue(nameOf("sør", "admin2")), "00000001.namespaces does not let")
	s.expect("one value that looks like two", sent.issue(nameOf("sør/CN=cy")), "does not let")
	s.expect("another CA's user", sent.issue(nameOf("ann")), `does not let the CA "/CN=sent [2]" sign "/CN=ann"`)
	s.expect("a user of the root", s.bob, "does not let")
	s.expect("a CA without a rule", s.root.issue(nameOf("unlisted"), asCA).issue(nameOf("ann")), "has no signing policy here")

	s.write("cas/00000002.namespaces", []byte(`TO Issuer SELF PERMIT Subject "/CN=(ann|cy)"`))
	s.expect("the CA's own file goes before its parent's", s.ca.issue(nameOf("cy")), "")
	s.write("cas/00000002.signing_policy", []byte(signingPolicy("/CN=ca", `"/CN=a?n*"`)))
	s.expect("both kinds of file permit", s.ann, "")
	s.expect("only one kind permits", s.ca.issue(nameOf("cy")), "00000002.signing_policy does not let")
	if faults := s.Faults(now); len(faults) > 0 {
		t.Errorf("the faults are %q", faults)
	}
	for _, damaged := range []string{"", signingPolicy("/CN=ca", `"/CN=a*"`)[:70], signingPolicy("/CN=other", `"*"`), signingPolicy("/CN=ca", `"*"`) + "neg_rights globus CA:sign"} {
		s.write("cas/00000002.signing_policy", []byte(damaged))
		s.expect(damaged, s.ann, "does not let")
		s.expect("another CA's user", sent.issue(nameOf("sør", "cy")), "")
		if faults := s.Faults(now); len(faults) != 1 || !strings.Contains(faults[0], "the certificates of /CN=ca are refused") {
			t.Errorf("with %q, the faults are %q", damaged, faults)
		}
	}
}

func TestACAsOwnFileReplacesOnlyInheritedFilesOfItsKind(t *testing.T) {
	s := newSite(t)
	s.write("cas/00000001.namespaces", []byte(`TO Issuer SELF PERMIT Subject "/CN=ca"
		TO Issuer "/CN=ca" PERMIT Subject "/CN=.*"
		TO Issuer "/CN=ca" DENY Subject "/CN=ann"`))
	s.write("cas/00000002.signing_policy", []byte(signingPolicy("/CN=ca", `"/CN=*"`)))
	s.expect("a name that the parent denies", s.ann, "00000001.namespaces does not let")
	s.expect("another name", s.ca.issue(nameOf("cy")), "")
}

func TestACACannotTakeAnothersPolicyByTakingItsName(t *testing.T) {
	s := newSite(t)
	other := s.root.issue(nameOf("other"), asCA)
	s.write("cas/00000001.namespaces", []byte(`TO Issuer SELF PERMIT Subject "/CN=(ca|other)"
		TO Issuer "/CN=other" PERMIT Subject "/CN=c.*"
		TO Issuer "/CN=ca" PERMIT Subject "/CN=ann"`))
	s.expect("a CA that poses as another", other.issue(nameOf("ca"), asCA).issue(nameOf("ann")), "holds a different CA")
	// The honest CAs that look most like it have a new key that the site has yet to install.
	s.expect("a new key from the same parent", s.root.issue(nameOf("ca"), asCA).issue(nameOf("ann")), "")
	s.expect("a new key that the old one has signed", s.ca.issue(nameOf("ca"), asCA).issue(nameOf("ann")), "")
}

func TestACAWithTwoHashesCountsOnce(t *testing.T) {
	s := newSite(t)
	crl := s.ca.crl()
	s.write("cas/00000003.0", s.ca.pem())
	s.write("cas/00000002.r0", crl)
	s.write("cas/00000003.r0", crl)
	s.expect("with both CRLs whole", s.ann, "")
	if cas, crls := s.Count(); cas != 2 || crls != 1 {
		t.Errorf("got %d CAs and %d CRLs", cas, crls)
	}
	s.write("cas/00000003.r0", crl[:100])
	s.expect("with the second cut short", s.ann, "it is not known whom")
}

// globusSetup makes a root, three CAs below it, and users whose files hold their CA's certificate too. The site has the root, "listed" and "bare".
const globusSetup = `
mkdir certificates
openssl genrsa -out user.key 2048
key() { if [ $2 = ca ]; then echo -newkey rsa:2048 -nodes -keyout $1.key; else echo -new -key user.key; fi; }
openssl req -x509 $(key root ca) -out root.crt -subj /DC=org/CN=Root -days 2
printf 'basicConstraints=critical,CA:true\nkeyUsage=keyCertSign,cRLSign\n' >ca.ext
echo keyUsage=critical,digitalSignature,keyEncipherment >user.ext
issue() { openssl req $(key $1 $3) -subj "$4" | openssl x509 -req -CA $2.crt -CAkey $2.key -days 1 -extfile $3.ext -out $1.crt; cat $2.crt >>$1.crt; }
for ca in listed bare sent unlisted; do issue $ca root ca /DC=org/CN=$ca; done
issue posing unlisted ca /DC=org/CN=listed
while read -r name ca subject; do issue $name $ca user "$subject"; done <users
chmod 600 *.key; chmod 644 *.crt
for ca in root listed bare; do openssl x509 -in $ca.crt -out certificates/$(openssl x509 -in $ca.crt -noout -hash).0; done
for ca in root listed; do cp $ca.policy certificates/$(openssl x509 -in $ca.crt -noout -hash).signing_policy; done
`

func TestSigningPoliciesAgreeWithGlobus(t *testing.T) {
	testkit.Need(t, "grid-proxy-init", "-version")
	t.Parallel()
	cases := []struct {
		ca, subject string
		allowed     bool
	}{
		{"listed", "/DC=org/DC=a/CN=Ann Lee", true},
		{"listed", "/DC=org/DC=A/CN=Ann Lee", true},
		{"listed", "/C=NL/O=Lab 1/CN=Bo", true},
		{"listed", "/C=NL/O=Lab 12/CN=Bo", false},
		{"listed", "/O=Mail/emailAddress=cy@example.org", true},
		{"listed", "/DC=org/DC=b/CN=Ann Lee", false},
		{"listed", "/DC=org/DC=ab/CN=Ann Lee", false},
		{"listed", "/O=x/DC=org/DC=a/CN=Ann Lee", false},
		{"root", "/DC=org/DC=a/CN=Ann Lee", false},
		{"bare", "/DC=org/DC=a/CN=Ann Lee", false},
		{"sent", "/DC=org/DC=a/CN=Ann Lee", false},
		{"unlisted", "/DC=org/DC=a/CN=Ann Lee", false},
		{"posing", "/DC=org/DC=a/CN=Ann Lee", false},
	}
	dir, users := t.TempDir(), ""
	for i, c := range cases {
		users += fmt.Sprintln(fmt.Sprint("u", i), c.ca, c.subject)
	}
	for name, text := range map[string]string{
		"users":         users,
		"root.policy":   signingPolicy("/DC=org/CN=Root", `"/DC=org/CN=Root" "/DC=org/CN=listed" "/DC=org/CN=bare" "/DC=org/CN=sent"`),
		"listed.policy": signingPolicy("/DC=org/CN=listed", `"/DC=org/DC=a/*" "/C=NL/O=Lab 1/*" "/O=Mail/emailAddress=*"`),
	} {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	run := func(command ...string) ([]byte, error) {
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Dir = dir
		return cmd.CombinedOutput()
	}
	if out, err := run("sh", "-ec", globusSetup); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	v := testkit.Must(Open(config.Dir(dir), config.API{ClientCAs: "certificates"}))
	for i, c := range cases {
		name := fmt.Sprint("u", i)
		out, globus := run("grid-proxy-init", "-rfc", "-verify", "-cert", name+".crt", "-key", "user.key", "-certdir", "certificates", "-out", "proxy")
		var chain []*x509.Certificate
		for block, rest := pem.Decode(testkit.Must(os.ReadFile(filepath.Join(dir, name+".crt")))); block != nil; block, rest = pem.Decode(rest) {
			chain = append(chain, testkit.Must(x509.ParseCertificate(block.Bytes)))
		}
		if _, err := v.Verify(chain, time.Now()); (err == nil) != c.allowed || (globus == nil) != c.allowed || err != nil && !strings.Contains(err.Error(), "signing policy") {
			t.Errorf("%+v: troth says %v, and Globus %s", c, err, out)
		}
	}
}

func TestTheIGTFBundle(t *testing.T) {
	cache := strings.TrimSpace(string(testkit.Must(exec.Command("go", "env", "GOCACHE").Output())))
	dir := filepath.Join(cache, "troth-tools/trixie/usr/share/igtf-policy/classic")
	testkit.Need(t, "test", "-d", dir)
	v := testkit.Must(Open("", config.API{ClientCAs: dir}))
	if cas, _ := v.Count(); cas != len(testkit.Must(filepath.Glob(dir+"/*.pem"))) || len(v.Faults(now)) > 0 {
		t.Errorf("got %d CAs, with the faults %q", cas, v.Faults(now))
	}
	named := func(slash string) *x509.Certificate {
		var name pkix.Name
		for part := range strings.SplitSeq(slash[1:], "/") {
			kind, value, _ := strings.Cut(part, "=")
			oid := map[string][]int{"DC": {0, 9, 2342, 19200300, 100, 1, 25}, "CN": oidCommonName}[kind]
			name.Names = append(name.Names, pkix.AttributeTypeAndValue{Type: oid, Value: value})
		}
		return &x509.Certificate{Subject: name, RawSubject: []byte(slash)}
	}
	const user = "/DC=ch/DC=cern/CN=Ann Lee"
	var signers []string
	for _, a := range v.trust.authorities {
		path := v.trust.whole([]*x509.Certificate{a.Certificate})
		if err := v.trust.checkNames(path); err != nil {
			t.Error(err)
		}
		if v.trust.checkNames(append([]*x509.Certificate{named(user)}, path...)) == nil {
			signers = append(signers, dn.Slash(a.Subject))
		}
		if v.trust.checkNames(append([]*x509.Certificate{named(user), named("/DC=ch/DC=cern/CN=Unlisted CA")}, path...)) == nil {
			t.Errorf("%s may make a CA that names any user", dn.Slash(a.Subject))
		}
	}
	if len(signers) == 0 || strings.Count(strings.Join(signers, ""), "CN=CERN") != len(signers) {
		t.Errorf("a user of CERN may be named by %q", signers)
	}
}

// FuzzPolicy holds that a policy's file is either taken or reported, and never touches a CA that it does not name.
func FuzzPolicy(f *testing.F) {
	s := newSite(f)
	f.Add(true, signingPolicy("/CN=ca", `"/CN=a*" "/CN=\xC3\xB8?"`))
	f.Add(false, "TO Issuer SELF \\\n PERMIT Subject \"/CN=.*\"\nTO Issuer \"/CN=ca\" DENY Subject \"/CN=[a-c]y\"")
	f.Fuzz(func(t *testing.T, globus bool, text string) {
		s.TB = t
		ending := map[bool]string{true: ".signing_policy", false: ".namespaces"}
		s.write("cas/00000002"+ending[globus], []byte(text))
		_ = os.Remove(filepath.Join(s.dir, "cas/00000002"+ending[!globus])) // it may not be there
		_, malformed := parsePolicy(ending[globus], []byte(text))
		if _, refusal := s.Verify(s.ann.chain, now); malformed != nil && (refusal == nil || len(s.Faults(now)) == 0) {
			t.Errorf("it was passed over: %v", malformed)
		}
		if _, named := s.trust.policies[keyOfCA(s.root.cert())]; !named {
			s.expect("another CA's user", s.bob, "")
		}
	})
}
