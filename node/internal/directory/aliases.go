package directory

import (
	"log/slog"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/protocol/dn"
)

// UpdateAliases gives an alias to each user whose DN was stored by a release that read it differently, or not at all.
// It must be called before the users are changed.
//
// An alias that exists is never moved or dropped, so whoever could sign in still signs in as the same user.
// A key that several users would now share goes to none of them, and the log names those users.
func (us *Users) UpdateAliases(log *slog.Logger) error {
	aliases := us.cfg.Ledger.Aliases
	current, claims := map[string]string{}, map[string][]string{}
	for name := range us.All() {
		if key, isDN := dn.Key(name); isDN && us.OfDN(key) == name {
			current[key] = name
		} else if isDN {
			claims[key] = append(claims[key], name)
		}
	}
	us.formerKeys = map[string][]string{}
	for key, name := range aliases.All() {
		if current[key] != name {
			us.formerKeys[name] = append(us.formerKeys[name], key)
		}
	}
	var free []string
	for key, names := range claims {
		if holder := us.OfDN(key); holder != "" {
			log.Warn("several users have the same DN, and its certificate signs in as only one of them: remove the others", "signs_in_as", holder, "others", names)
		} else if len(names) > 1 {
			log.Warn("several users have the same DN, so its certificate signs in as none: remove all but one, and restart the node", "users", names)
		} else {
			free = append(free, key)
		}
	}
	for _, err := range us.cfg.Ledger.UpdateEach(len(free), func(i int, tx *ledger.Tx) error {
		aliases.Put(tx, free[i], claims[free[i]][0])
		return nil
	}) {
		if err != nil {
			return err
		}
	}
	return nil
}

// dropAliases deletes the aliases that lead to a user, and leaves one that leads to another user with the same DN.
func (us *Users) dropAliases(tx *ledger.Tx, name string) {
	own, _ := dn.Key(name)
	for _, key := range append([]string{own}, us.formerKeys[name]...) {
		if holder, _ := us.cfg.Ledger.Aliases.Read(tx, key); holder == name {
			us.cfg.Ledger.Aliases.Delete(tx, key)
		}
	}
}
