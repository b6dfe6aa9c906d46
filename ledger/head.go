package ledger

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// head is a count of commits kept outside Badger, which drops the end of a
// damaged write-ahead log without a word. It is written after every commit, so
// it is never ahead of a whole ledger, and synced about once a second.
type head struct {
	file  *os.File
	timer *time.Timer
	due   time.Time
}

const (
	headSize         = 12
	headSyncInterval = time.Second
)

// headWaiver is the text that an operator writes to the file to accept the ledger as it is. The count then
// restarts from the ledger's own.
const headWaiver = "new"

func headPath(dir string) string { return filepath.Join(dir, "head") }

// openHead opens the head file, and fails if the ledger holds fewer commits than the file says were
// acknowledged.
func openHead(dir string, commits uint64) (*head, error) {
	file, err := os.OpenFile(headPath(dir), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	h := &head{file: file}
	data, err := io.ReadAll(io.LimitReader(file, headSize+1))
	switch {
	case err != nil:
	case len(data) == 0 && commits == 0, strings.TrimSpace(string(data)) == headWaiver:
		err = errors.Join(h.advance(commits), file.Truncate(headSize), file.Sync())
	case len(data) != headSize || crc32.Checksum(data[:8], castagnoli) != binary.BigEndian.Uint32(data[8:]):
		err = Damage{
			What:   file.Name() + " is missing or unreadable, so the node cannot check that the latest writes survived",
			Remedy: "no data was found missing: to go on with what the ledger holds, run: echo " + headWaiver + " >" + file.Name(),
		}
	case binary.BigEndian.Uint64(data) > commits:
		err = damaged("it holds %d of the %d commits that were acknowledged", commits, binary.BigEndian.Uint64(data))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return h, nil
}

func (h *head) advance(commits uint64) error {
	data := binary.BigEndian.AppendUint64(nil, commits)
	data = binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
	if _, err := h.file.WriteAt(data, 0); err != nil {
		return err
	}
	if now := time.Now(); !now.Before(h.due) {
		h.due = now.Add(headSyncInterval)
		// A failed sync leaves an older head, which is still true.
		h.timer = time.AfterFunc(headSyncInterval, func() { _ = h.file.Sync() })
	}
	return nil
}

func (h *head) close() error {
	if h.timer != nil {
		h.timer.Stop()
	}
	return errors.Join(h.file.Sync(), h.file.Close())
}
