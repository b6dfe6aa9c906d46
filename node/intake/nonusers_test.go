package intake

import (
	"strings"
	"testing"
)

// namesIn returns the users' names, parted by bars, and all that the reader has said.
func namesIn(t *testing.T, text, columns string) (names, said string) {
	f := open(t, text, Options{Columns: strings.Fields(columns)})
	var users []string
	for _, u := range f.Users() {
		users = append(users, u.Name)
	}
	return strings.Join(users, "|"), outcome(f) + strings.Join(f.Notes(), "\n")
}

func TestTotalsFencesAndStrayTextAreNoUsers(t *testing.T) {
	const fence, leftOut, kept = "```", "is taken for a total", "is taken for a user"
	for _, c := range []struct{ text, columns, names, says string }{
		{"name,attr.hours\ncy,4\ndi,8\nTotal,12\n", "", "cy|di", `line 4: the row "Total" ` + leftOut},
		{"name;attr.hours\ncy;0,1\ndi;0,2\ntotal;0,3\n", "", "cy|di", leftOut},
		{"name,attr.hours\ncy,4\nSubtotal,4\ndi,8\nSubtotal,8\nGrand Total,12\n", "", "cy|di", leftOut},
		{"name,role,attr.hours\ncy,member,900\ndi,member,600\nTOTAL:,,\"1,500\"\n,,\n", "", "cy|di", leftOut},
		{"name,note,attr.hours,attr.room\ncy,,4,a\ndi,,8,b\nTotal,checked,1.2E+01,-\n", "", "cy|di", leftOut},
		{"attr.lab,name\nx,cy\nx,di\nTotal,2\n", "", "cy|di", leftOut},
		{"cy\ndi\nTotal: 2 users\n", "name", "cy|di", leftOut},
		{fence + "csv\nrole,name\nmember,cy\n" + fence + "\n", "", "cy", ""},
		{fence + "text\n# staff\ncy\n-----\ndi\n" + fence + "\n", "name", "cy|di", ""},
		{fence + "\n\"/O=Grid/CN=Cy\" cy\n" + fence + "\n", "", "/O=Grid/CN=Cy", ""},
		{"| name | role |\n| --- | --- |\n| cy | member |\n", "", "cy", ""},
		{"name,role\ncy,member\nTell me if you need more.\n", "", "cy", `line 3: "Tell me if you need more." looks like a sentence`},
		{"name\ncy\n(1 row)\n", "", "cy", "not like a user's name"},

		{"name,role,attr.hours\ncy,member,4\nTotal,member,4\n", "", "cy|Total", ""},
		{"name,attr.email\ncy,cy@example.org\nTotal,t@example.org\n", "", "cy|Total", ""},
		{"name,attr.hours\ncy,4\ndi,8\ntotal,5\n", "", "cy|di|total", kept},
		{"cy\ntotal\n", "name", "cy|total", kept},
		{"Cy\nSum\nDi\n", "name", "Cy|Sum|Di", kept},
		{"name,attr.employer\ncy,Total\n", "", "cy", ""},
		{"name,role\nbuild: nightly,member\n", "", "build: nightly", ""},
	} {
		if names, said := namesIn(t, c.text, c.columns); names != c.names || !strings.Contains(said, c.says) || c.says == "" && said != "" {
			t.Errorf("%q: got %q and %q", c.text, names, said)
		}
	}
}

func TestAPlainListMayHoldAnyKindOfName(t *testing.T) {
	for _, name := range []string{
		"cy", "totally", "1001", "cy.lee-2_x", "cy+hpc@example.org", "host$", `LAB\Cy Lee`, "李 明", "Student 01",
		"Cy Lee", "Lee, Cy", "Cy O'Neil (guest)", "Dr. Cy T. Lee Jr.", "María de los Ángeles de la Cruz",
		"https://orcid.org/0000-0002-1825-0097", "urn:example:user:7", "c29tZSBpZA==",
		"/DC=org/DC=example/O=The Institute for the Study of Long Names/CN=Cy Lee 12", "CN=Cy Lee,OU=People,DC=example,DC=org",
	} {
		if names, said := namesIn(t, name+"\ndi\n", "name"); names != name+"|di" || said != "" {
			t.Errorf("%q: got %q and %q", name, names, said)
		}
	}
}

func TestAFileThatIsNoTableGivesNoUser(t *testing.T) {
	for text, cause := range map[string]string{
		"Hello\n\nThe cluster will be down on Monday for an upgrade.\nPlease save your work.\n\nCy\n": "line 3: \"The cluster will be down on Monday for an upgrade.\" looks like a sentence",
		"[\n  {\n    \"login\": \"cy\"\n  }\n]\n":                                                     "markup or code",
		`{"users":["cy","di"]}`:                                "markup or code",
		"users:\n  - cy\n  - di\n":                             "markup or code",
		"<html>\n<body>\nForbidden\n</body>\n</html>\n":        "markup or code",
		"[main]\nport=80\n":                                    "markup or code",
		"dn: uid=cy,dc=org\nuid: cy\nobjectClass: account\n":   "a line of a log",
		"2026-03-01 11:00:00 started\n2026-03-01 11:05 done\n": "a line of a log",
		"127.0.0.1 localhost\n":                                "a line of a log",
		"cy\tmember\ndi\tadmin\n":                              "several columns",
		"cy,member\ndi,admin\n":                                "several columns",
	} {
		if names, said := namesIn(t, text, "name"); names != "" || !strings.Contains(said, "this is not a table of users") || !strings.Contains(said, cause) {
			t.Errorf("%q: got %q and %q", text, names, said)
		}
	}
}
