package nodedir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/troth-node/troth/config"
)

func uidOf(info fs.FileInfo) int { return int(info.Sys().(*syscall.Stat_t).Uid) }

// Owner returns the id of the user that the node is meant to run as, which is normally the folder's owner. If
// root owns the folder and others may write to it, as with a container's volume, it is the ledger's owner.
func Owner(dir config.Dir) (uid int, err error) {
	folder, err := os.Stat(string(dir))
	if err != nil {
		return 0, err
	}
	if ledger, err := os.Stat(dir.Path(config.LedgerDir)); err == nil && uidOf(folder) == 0 && folder.Mode().Perm()&0o022 != 0 {
		return uidOf(ledger), nil
	}
	return uidOf(folder), nil
}

// ForeignFile is one of a node's files that belongs to another user.
type ForeignFile struct {
	Path string
	UID  int
	// Usable is set if the node only needs to read the file, and the file's mode allows that.
	Usable bool
}

// ForeignFiles returns the node's files that do not belong to owner.
func ForeignFiles(dir config.Dir, owner int) (foreign []ForeignFile, err error) {
	for _, name := range []config.File{config.ConfigFile, config.PolicyFile, config.DomainKey, config.GrantKey, config.AdminToken, config.AddressFile} {
		if info, err := os.Stat(dir.Path(name)); err == nil && uidOf(info) != owner {
			foreign = append(foreign, ForeignFile{Path: dir.Path(name), UID: uidOf(info), Usable: info.Mode().Perm()&0o044 != 0})
		}
	}
	// The trailing slash makes the walk follow the ledger's folder if that is a symbolic link to another disk.
	err = filepath.WalkDir(dir.Path(config.LedgerDir)+"/", func(path string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		switch {
		case errors.Is(err, fs.ErrNotExist): // a running node deletes files
			return nil
		case err == nil && entry.Name() == "lost+found":
			return fs.SkipDir
		case err == nil && uidOf(info) != owner:
			foreign = append(foreign, ForeignFile{Path: filepath.Clean(path), UID: uidOf(info)})
		}
		return err
	})
	return foreign, err
}
