package accesslog

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/node/contract"
)

const (
	// pollEvery is how often the end of a log is looked at.
	pollEvery = 200 * time.Millisecond
	// headSize is how much of a log's beginning is compared, to notice that the log was emptied and has grown again.
	headSize = 4 << 10
	// lookBack is how old a rotated log may be, and still be read for the lines that came while nobody followed.
	lookBack = 7 * 24 * time.Hour
)

// errReplaced ends the reading of a log that has been rotated or emptied.
var errReplaced = errors.New("the log was replaced")

// follower reads a log as it grows.
type follower struct {
	*Feed
	path string
	// say tells the operator of trouble that does not end the following.
	say func(format string, args ...any)
	// read holds the rotated logs that have been read, which keep their size and date when they are renamed.
	read map[fileMark]bool
}

type fileMark struct{ size, modified int64 }

// Follow sends a log and all that is written to it, until the context ends. It first reads the rotated logs beside it.
func (f *Feed) Follow(ctx context.Context, path string, say func(format string, args ...any)) error {
	fw := &follower{Feed: f, path: path, say: say}
	for ctx.Err() == nil {
		err := fw.readRotated(ctx)
		if err == nil {
			err = fw.tail(ctx)
		}
		switch {
		case errors.Is(err, errReplaced), ctx.Err() != nil:
		case contract.CodeOf(err) == contract.Conflict:
			say("%s: %v", path, err)
			fw.read = nil
			pause(ctx)
			if err := f.Sync(ctx); err != nil {
				return err
			}
		default:
			return err
		}
	}
	return nil
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(pollEvery):
	}
}

// rotatedNames matches the names that logrotate and Caddy give a log when they rotate it.
func rotatedNames(name string) *regexp.Regexp {
	ext := filepath.Ext(name)
	return regexp.MustCompile(`^(` + regexp.QuoteMeta(name) + `[.-]\d[\d_T.-]*|` + regexp.QuoteMeta(strings.TrimSuffix(name, ext)) + `(\.\d+|-\d{4}-?\d\d-?\d\d[\w.-]*)` + regexp.QuoteMeta(ext) + `)(\.gz)?$`)
}

// readRotated reads the recent rotated logs that it has not read as they are now, the oldest first.
func (fw *follower) readRotated(ctx context.Context) error {
	entries, _ := os.ReadDir(filepath.Dir(fw.path)) // in a folder that cannot be listed, only the log itself is read
	names, read := rotatedNames(filepath.Base(fw.path)), map[fileMark]bool{}
	var rotated []fs.FileInfo
	for _, e := range entries {
		if info, err := e.Info(); err == nil && names.MatchString(e.Name()) && info.Mode().IsRegular() && time.Since(info.ModTime()) < lookBack {
			rotated = append(rotated, info)
		}
	}
	slices.SortFunc(rotated, func(a, b fs.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	for _, info := range rotated {
		mark, path := fileMark{info.Size(), info.ModTime().UnixNano()}, filepath.Join(filepath.Dir(fw.path), info.Name())
		if read[mark] = true; fw.read[mark] {
			continue
		}
		err := fw.readFile(ctx, path)
		if _, fromNode := errors.AsType[*contract.Error](err); fromNode || ctx.Err() != nil {
			return err
		} else if err != nil { // it may be in the middle of its compression
			fw.say("%s was not read to its end: %v", path, err)
		}
	}
	fw.read = read
	return nil
}

func (fw *follower) readFile(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return fw.Read(ctx, file)
}

// tail reads the log until it is replaced.
func (fw *follower) tail(ctx context.Context) error {
	file, err := os.Open(fw.path)
	for told := false; errors.Is(err, fs.ErrNotExist) && ctx.Err() == nil; told = true {
		if !told {
			fw.say("%s does not exist yet, so troth will wait for it.", fw.path)
		}
		pause(ctx)
		file, err = os.Open(fw.path)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	fw.position = 0
	rejected, told := fw.Tally.Rejected, false
	err = scan(&growing{ctx: ctx, file: file, idle: fw.flush}, func(raw rawLine) error {
		err := fw.take(ctx, raw)
		if fw.Tally.Rejected > rejected && !told { // the first of each file is told at once, and the rest are counted
			_, cause := fw.Format.parse(raw.text)
			fw.say("%s: line %d: %v", fw.path, raw.number, cause)
			told = true
		}
		return err
	})
	if errors.Is(err, errReplaced) {
		return cmp.Or(fw.flush(ctx), err)
	}
	return err
}

// growing reads a file that a server writes to. At the file's end it calls idle and waits. It never returns io.EOF.
type growing struct {
	ctx  context.Context
	file *os.File
	idle func(context.Context) error
	// head is the beginning of the file as it was read, and offset how much has been read.
	head   []byte
	offset int64
	// succeeded is set once the server has begun a new file. The old one is then read once more, for the workers that were slower.
	succeeded bool
}

func (g *growing) Read(p []byte) (int, error) {
	for {
		n, err := g.file.Read(p)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return 0, err
		case g.wasEmptied(): // this comes after the read, so that no line of the new log is taken for one of the old
			return 0, errReplaced
		case n > 0:
			g.head, g.offset = append(g.head, p[:min(n, headSize-len(g.head))]...), g.offset+int64(n)
			return n, nil
		case g.succeeded:
			return 0, errReplaced
		}
		if err := g.idle(g.ctx); err != nil {
			return 0, err
		}
		g.succeeded = g.hasSuccessor()
		if pause(g.ctx); g.ctx.Err() != nil {
			return 0, g.ctx.Err()
		}
	}
}

func (g *growing) wasEmptied() bool {
	info, err := g.file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	head := make([]byte, len(g.head))
	n, _ := g.file.ReadAt(head, 0) // a short read shows in the comparison
	return info.Size() < g.offset || !bytes.Equal(head[:n], g.head)
}

// hasSuccessor reports whether the name now belongs to another file, to which the server has begun to write.
func (g *growing) hasSuccessor() bool {
	mine, errMine := g.file.Stat()
	named, errNamed := os.Stat(g.file.Name())
	return errMine == nil && errNamed == nil && !os.SameFile(mine, named) && named.Size() > 0
}
