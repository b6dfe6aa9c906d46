package nodedir

import (
	"archive/tar"
	"bufio"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/ledger"
)

// A backup is a gzipped tar file of the folder's files, then the ledger's dump
// in parts, then the SHA-256 of all names and contents before.
const (
	dumpName  = "ledger.dump"
	sumName   = "SHA256"
	maxMember = 4 << 20
)

type backupFile struct {
	name string
	data []byte
	// date is that of the backup. It is set only for a file that has been read.
	date time.Time
}

func addToSum(sum hash.Hash, f backupFile) {
	fmt.Fprintf(sum, "%q %d\n%s", f.name, len(f.data), f.data)
}

// backupWriter writes a backup's tar file. Its Write method stores the ledger's dump, in parts of up to
// maxMember bytes.
type backupWriter struct {
	out  *tar.Writer
	sum  hash.Hash
	date time.Time
}

func (w backupWriter) add(f backupFile) error {
	addToSum(w.sum, f)
	if err := w.out.WriteHeader(&tar.Header{Name: f.name, Size: int64(len(f.data)), Mode: 0o600, ModTime: w.date, Format: tar.FormatPAX}); err != nil {
		return err
	}
	_, err := w.out.Write(f.data)
	return err
}

func (w backupWriter) Write(data []byte) (int, error) {
	for part := range slices.Chunk(data, maxMember) {
		if err := w.add(backupFile{name: dumpName, data: part}); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

// Contents says what goes into a backup beside the keys, config.yaml and the ledger.
type Contents struct {
	// Policy returns the text of the policy in force. The file policy.yaml may hold edits that have not been
	// applied.
	Policy func() string
	// Named holds the paths of the further files that the settings name, such as certificates.
	Named []string
	// Now tells the time, by which the backup is dated.
	Now func() time.Time
}

// Backup writes a consistent copy of the node's files and ledger, while the node keeps running.
func (f *Folder) Backup(to io.Writer, contents Contents) error {
	files, snapshot, err := f.freeze(contents)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	taken := contents.Now() // no grant in the snapshot is younger
	// A damaged ledger must not replace a sound backup.
	if _, err := snapshot.Verify(); err != nil {
		return err
	}
	packed, _ := gzip.NewWriterLevel(to, gzip.BestSpeed) // the level is valid
	w := backupWriter{out: tar.NewWriter(packed), sum: sha256.New(), date: taken}
	for _, file := range files {
		if err := w.add(file); err != nil {
			return err
		}
	}
	parts := bufio.NewWriterSize(w, maxMember)
	if err := cmp.Or(snapshot.Dump(parts), parts.Flush()); err != nil {
		return err
	}
	return cmp.Or(w.add(backupFile{name: sumName, data: fmt.Appendf(nil, "%x\n", w.sum.Sum(nil))}), w.out.Close(), packed.Close())
}

// freeze reads the files and takes a snapshot of the ledger while no Change is in progress, so that the two
// agree.
func (f *Folder) freeze(contents Contents) (files []backupFile, _ *ledger.Snapshot, _ error) {
	f.changing.Lock()
	defer f.changing.Unlock()
	if err := f.finish(); err != nil {
		return nil, nil, err
	}
	files = []backupFile{{name: string(config.PolicyFile), data: []byte(contents.Policy())}}
	for _, name := range append([]string{string(config.ConfigFile), string(config.DomainKey), string(config.GrantKey), string(config.AdminToken)}, f.expand(contents.Named)...) {
		if !filepath.IsLocal(name) || slices.ContainsFunc(files, func(b backupFile) bool { return b.name == name }) {
			continue // it is kept outside the folder
		}
		data, err := os.ReadFile(f.Resolve(name))
		if err == nil && len(data) > maxMember {
			err = fmt.Errorf("%s is larger than the limit of %d bytes", name, maxMember)
		}
		if err != nil {
			return nil, nil, err
		}
		files = append(files, backupFile{name: name, data: data})
	}
	return files, f.ledger.Snapshot(), nil
}

// expand replaces each name of a folder inside the node's folder with the names of the files in it.
func (f *Folder) expand(names []string) (files []string) {
	for _, name := range names {
		entries, err := os.ReadDir(f.Resolve(name))
		if err != nil || !filepath.IsLocal(name) {
			files = append(files, name) // reading it says what is wrong
			continue
		}
		for _, e := range entries {
			if inner := filepath.Join(name, e.Name()); e.IsDir() && filepath.Clean(name) != "." {
				files = append(files, f.expand([]string{inner})...)
			} else if info, err := os.Stat(f.Resolve(inner)); err == nil && info.Mode().IsRegular() {
				files = append(files, inner)
			}
		}
	}
	return files
}

// readBackup calls use for each file in a backup. The checksum comes last, so the files are known to be intact
// only once readBackup has returned nil.
func readBackup(from io.Reader, use func(backupFile) error) error {
	bad := func(cause error) error {
		return fmt.Errorf("the backup is damaged, or the file is not a backup (%w): use another copy, or an earlier backup", cause)
	}
	packed, err := gzip.NewReader(from)
	if err != nil {
		return bad(err)
	}
	for in, sum := tar.NewReader(packed), sha256.New(); ; {
		header, err := in.Next()
		if err != nil {
			return bad(err)
		} else if header.Size > maxMember || header.Typeflag != tar.TypeReg || !filepath.IsLocal(header.Name) {
			return bad(fmt.Errorf("it contains the unexpected entry %.80q", header.Name))
		}
		f := backupFile{name: header.Name, date: header.ModTime}
		if f.data, err = io.ReadAll(in); err != nil {
			return bad(err)
		}
		if f.name == sumName {
			if _, err := io.Copy(io.Discard, io.LimitReader(packed, maxMember)); err != nil || string(f.data) != fmt.Sprintf("%x\n", sum.Sum(nil)) {
				return bad(cmp.Or(err, errors.New("its checksum does not match")))
			}
			return nil
		}
		addToSum(sum, f)
		if err := use(f); err != nil {
			return err
		}
	}
}

// SaveBackup stores a backup in a file of mode 0600. An existing file is replaced only if the new backup is
// complete.
func SaveBackup(path string, from io.Reader) error {
	return placeFile(path, os.Rename, func(w io.Writer) error { return CopyBackup(w, from) })
}

// CopyBackup copies a backup, and returns an error at the end if it was incomplete or damaged.
func CopyBackup(to io.Writer, from io.Reader) error {
	return readBackup(io.TeeReader(from, to), func(backupFile) error { return nil })
}
