package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/pb"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
	"google.golang.org/protobuf/proto"
)

// checkTables checks each of Badger's table files before Badger opens them. Badger reacts to a wrong length
// or a bad block by panicking in one of its own goroutines, where the panic cannot be recovered. Files that
// the manifest does not name were left by a crash, and are ignored.
func checkTables(dir string) error {
	file, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer file.Close()
	manifest, _, err := badger.ReplayManifestFile(file, 0, badger.DefaultOptions(dir).WithLogger(nil))
	if fromSystem(err) {
		return err
	} else if err != nil {
		return damaged("%s: %.200v", file.Name(), err)
	}
	var data bytes.Buffer
	for id := range manifest.Tables {
		path := table.NewFilename(id, dir)
		data.Reset()
		err := readInto(&data, path)
		sound := err == nil && soundIndex(data.Bytes())
		if sound {
			err = recoverAsError(func() error { return checkBlocks(path) })
		}
		if fromSystem(err) {
			return err
		} else if err != nil || !sound {
			return damaged("%s is missing, cut short or altered", path)
		}
	}
	return nil
}

func readInto(data *bytes.Buffer, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = data.ReadFrom(file)
	return err
}

// soundIndex reads a table from its end, where the index and then its checksum each come before their length.
func soundIndex(data []byte) bool {
	var parts [2][]byte
	for i := range parts {
		end := len(data) - 4
		if end < 0 || int64(binary.BigEndian.Uint32(data[end:])) > int64(end) {
			return false
		}
		start := end - int(binary.BigEndian.Uint32(data[end:]))
		parts[i], data = data[start:end], data[:start]
	}
	var sum pb.Checksum
	return len(parts[1]) > 0 && proto.Unmarshal(parts[0], &sum) == nil && sum.Algo == pb.Checksum_CRC32C && sum.Sum == uint64(crc32.Checksum(parts[1], castagnoli))
}

func checkBlocks(path string) error {
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	t, err := table.OpenTable(file, table.Options{ChkMode: options.OnBlockRead, ReadOnly: true})
	if err != nil {
		return err // OpenTable has closed the file
	}
	return errors.Join(recoverAsError(t.VerifyChecksum), z.Munmap(file.Data), file.Fd.Close())
}

// recoverAsError turns the panic with which Badger reports a bad block into an error.
func recoverAsError(check func() error) (err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("a block of a table fails its checksum")
		}
	}()
	return check()
}
