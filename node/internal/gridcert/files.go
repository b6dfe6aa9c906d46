package gridcert

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// Limits of the files that are read.
const maxFiles, maxFileSize = 10_000, 64 << 20

// hashedName fits what OpenSSL looks for: HASH.0 for a CA and HASH.r0 for its CRL. It also fits the CA's policies.
var hashedName = regexp.MustCompile(`^[0-9a-f]{8}\.(r?\d+|signing_policy|namespaces)$`)

// file is enough of one to see that it has changed.
type file struct {
	path           string
	size, modified int64
}

// reread returns the trust that the files give, which is t itself if none has changed.
func (t *trust) reread(cas, vomsDir string) (*trust, error) {
	caFiles, err := listCAs(cas)
	if err != nil {
		return nil, fmt.Errorf("api.client_cas: %w", err)
	}
	lscFiles, unlisted := listServers(vomsDir)
	if unlisted != nil && t.pool == nil { // later it must not keep new CRLs from being read
		return nil, fmt.Errorf("api.voms_dir: %w", unlisted)
	}
	all := slices.Concat(caFiles, lscFiles)
	if len(all) > 0 && slices.Equal(all, t.files) && !t.unread && unlisted == nil {
		return t, nil
	}
	next := &trust{files: all}
	if next.readCAs(caFiles); len(next.authorities) == 0 {
		return nil, fmt.Errorf("api.client_cas: %s holds no certificate in PEM form; in a folder they are named as by \"openssl rehash\"", cas)
	}
	if vomsDir != "" {
		next.readServers(lscFiles)
	}
	if unlisted != nil {
		next.unread = true
		next.faultIn("api.voms_dir", unlisted)
	}
	return next, nil
}

func listCAs(path string) ([]file, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return describe([]string{path}), err
	}
	paths, err := pathsIn(path, hashedName.MatchString)
	return describe(paths), err
}

func listServers(dir string) (files []file, _ error) {
	if dir == "" {
		return nil, nil
	}
	vos, err := pathsIn(dir, func(string) bool { return true })
	for _, vo := range vos {
		if info, statErr := os.Stat(vo); statErr == nil && info.IsDir() {
			paths, listErr := pathsIn(vo, func(name string) bool { return strings.HasSuffix(name, ".lsc") })
			files, err = append(files, describe(paths)...), cmp.Or(err, listErr)
		}
	}
	return files, err
}

func pathsIn(dir string, wanted func(name string) bool) (paths []string, _ error) {
	entries, err := os.ReadDir(dir)
	if len(entries) > maxFiles {
		return nil, fmt.Errorf("%s holds more than %d files", dir, maxFiles)
	}
	for _, e := range entries {
		if wanted(e.Name()) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths, err
}

func describe(paths []string) (files []file) {
	for _, path := range paths {
		f := file{path: path}
		if info, err := os.Stat(path); err == nil { // reading it says why not
			f.size, f.modified = info.Size(), info.ModTime().UnixNano()
		}
		files = append(files, f)
	}
	return files
}

// read notes a failure, since its cause can go without the file's changing.
func (t *trust) read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		t.unread = t.unread || !os.IsNotExist(err)
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("it is larger than the limit of %d bytes", maxFileSize)
	}
	return data, err
}
