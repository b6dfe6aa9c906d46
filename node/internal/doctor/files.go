package doctor

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/nodedir"
	"github.com/troth-node/troth/node/internal/notify"
	"github.com/troth-node/troth/node/internal/reload"
	"github.com/troth-node/troth/protocol/rbac"
)

// files checks what the node would read at its next start.
func (e *examination) files(dir config.Dir, overrides []config.Value) (_ config.Config, valid bool) {
	cfg, err := dir.Load(overrides)
	valid = e.expect("config", err, "correct that line", "%s is valid", dir.Path(config.ConfigFile))
	if _, err := notify.NewTarget(dir, cfg.Notify); err != nil {
		e.add(contract.Failed, "config", "correct that setting, or its file", "%v", err)
	}
	path := dir.Path(config.PolicyFile)
	var policy *rbac.Policy
	text, err := config.ReadFile(path)
	if err == nil {
		policy, err = config.ParsePolicy(path, text)
	}
	const correctIt = `correct the file, and test it with "troth policy check"`
	if err == nil && policy.CheckConditions() != nil {
		e.add(contract.Warned, "policy", correctIt, "%v", config.InFile(path, policy.CheckConditions()))
	} else {
		e.expect("policy", err, correctIt, "%s is valid", path)
	}
	_, badDomainKey := nodedir.ReadDomainKey(dir.Path(config.DomainKey))
	_, badGrantKey := nodedir.ReadGrantKeys(dir.Path(config.GrantKey))
	e.expect("keys", errors.Join(badDomainKey, badGrantKey), "restore the file from a backup, or see docs/keys.md#lost-and-stolen-keys", "both keys can be read")
	e.permissions(dir)
	e.owners(dir)
	return cfg, valid
}

// inForce warns of edits to config.yaml or policy.yaml that the running node has not loaded.
func (e *examination) inForce(d reload.Difference) {
	const check, reloadIt = "in force", `run "troth reload", or undo the edit`
	if d.Policy {
		e.add(contract.Warned, check, reloadIt, "%s has been edited, and the node still uses the earlier policy", config.PolicyFile)
	}
	if len(d.Live) > 0 {
		e.add(contract.Warned, check, reloadIt, "%s has been edited, and the node still uses the earlier value of %s", config.ConfigFile, strings.Join(d.Live, ", "))
	}
	if len(d.Fixed) > 0 {
		e.add(contract.Warned, check, "restart the node, or undo the edit", "%s has been edited, and the node still uses the earlier value of %s", config.ConfigFile, strings.Join(d.Fixed, ", "))
	}
	if !d.Policy && len(d.Live)+len(d.Fixed) == 0 {
		e.add(contract.Passed, check, "", "the node is using the current config.yaml and policy.yaml")
	}
}

// permissions checks that only the owner can access the files that hold secrets.
func (e *examination) permissions(dir config.Dir) {
	private := true
	for _, f := range []config.File{config.DomainKey, config.GrantKey, config.AdminToken} {
		if info, err := os.Stat(dir.Path(f)); err == nil && info.Mode().Perm()&0o077 != 0 {
			private = false
			e.add(contract.Failed, "permissions", "run chmod 600 "+dir.Path(f)+", and replace the key or token if others may have read it", "%s has the mode %04o, so others can read it", f, info.Mode().Perm())
		}
	}
	if private {
		e.add(contract.Passed, "permissions", "", "only the owner can read the keys and the admin token")
	}
}

// maxNamed is how many files with the wrong owner are listed by name. The rest are only counted.
const maxNamed = 10

// owners finds the files that another user, mostly root, has left in the folder.
func (e *examination) owners(dir config.Dir) {
	owner, err := nodedir.Owner(dir)
	var foreign []nodedir.ForeignFile
	if err == nil {
		foreign, err = nodedir.ForeignFiles(dir, owner)
	}
	remedy := fmt.Sprintf("run chown -R %s %s, and run the node as that user only", userName(owner), dir)
	if len(foreign) == 0 {
		e.expect("owner", err, remedy, "all the node's files belong to %s", userName(owner))
		return
	}
	levelOf := func(files []nodedir.ForeignFile) contract.Level {
		// Root can use any file, so for a folder that root owns this is only a warning: the node may be meant
		// to run as another user.
		if owner != 0 && slices.ContainsFunc(files, func(f nodedir.ForeignFile) bool { return !f.Usable }) {
			return contract.Failed
		}
		return contract.Warned
	}
	named := foreign[:min(len(foreign), maxNamed)]
	for i, f := range named {
		e.add(levelOf(named[i:i+1]), "owner", remedy, "%s belongs to %s, but the folder belongs to %s", f.Path, userName(f.UID), userName(owner))
	}
	if rest := foreign[len(named):]; len(rest) > 0 {
		e.add(levelOf(rest), "owner", remedy, "%d more files do not belong to %s", len(rest), userName(owner))
	}
}

func userName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return u.Username
	}
	return strconv.Itoa(uid)
}
