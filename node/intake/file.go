// Package intake reads the files that operators already have: ratings as CSV, job logs from Slurm's sacct
// or in the Standard Workload Format, and lists of users as CSV or a grid-mapfile. docs/files.md describes
// the formats.
//
// [Open] returns a [File], and [File.Format] says what it appears to hold. [File.Ratings], [File.Jobs] and
// [File.Users] then stream its rows. A bad row does not stop the reading, but is counted with its line
// number in the file's Tally. Afterwards, [File.Err] returns any error that ended the reading early, and
// [File.Notes] lists what the reader had to assume. An ambiguous value, such as the date 03/04/2026, is
// rejected unless [Options] says how to read it.
package intake

import (
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/troth-node/troth/config/textfile"
	"github.com/troth-node/troth/node/contract"
)

// maxFileSize bounds a file after decompression.
const maxFileSize = 16 << 30

// Options say how to read a file. The zero Options suit one with a header.
type Options struct {
	// Format overrides what the file looks like.
	Format Format
	// Columns names the columns of a file without a header.
	Columns []string
	// Scale is the range of the scores; the zero Scale is 0 to 1.
	Scale Scale
	// Zone is the zone of times that name none; nil is this machine's.
	Zone *time.Location
	// Dates settles the form of times that could be read in two ways.
	Dates DateForm
	// Encoding names the code page of a file that is not Unicode.
	Encoding string
	// Now is when the file is read. If it is set, a job that has just ended is skipped while its steps have not reported their use.
	Now time.Time
}

// File is a file being read.
type File struct {
	// Tally counts the rows that the reader has skipped or rejected, by line.
	Tally contract.Ingested

	opts    Options
	text    *textfile.Reader
	ahead   []line // read from text, and not yet used
	times   timeReader
	err     error
	notes   []string
	attrs   []string
	checked checked
	// separator is an unusual delimiter that sacct was given. It is replaced by standIn in every line that is
	// read.
	separator string
	format    Format // of the jobs that have been read
	offset    int64
}

type line struct {
	number int
	text   string
}

// Open begins to read a file.
func Open(r io.Reader, opts Options) (*File, error) {
	text, err := textfile.NewReader(r, textfile.Options{MaxSize: maxFileSize, Encoding: opts.Encoding})
	if err != nil {
		return nil, err
	}
	if opts.Zone == nil {
		opts.Zone = time.Local
	}
	return &File{opts: opts, text: text, times: timeReader{zone: opts.Zone, form: opts.Dates}}, nil
}

// Err returns what ended the reading early, or nil.
func (f *File) Err() error {
	if f.err != nil {
		return f.err
	}
	return f.text.Err()
}

// Notes returns what the reader had to assume, to leave out, or could not check.
func (f *File) Notes() []string {
	notes := slices.Concat(f.notes, f.checked.notes(f.format))
	if line := f.text.Guessed(); line > 0 {
		notes = append(notes, fmt.Sprintf("line %d is not UTF-8, and was read as windows-1252: if names come out wrong, give --encoding", line))
	}
	return notes
}

// Offset returns about how many bytes of text have been read.
func (f *File) Offset() int64 { return f.offset }

// head yields the next few lines without consuming them.
func (f *File) head() iter.Seq[line] {
	return func(yield func(line) bool) {
		for i := range headerSearch {
			if l, ok := f.peek(i); !ok || !yield(l) {
				return
			}
		}
	}
}

// peek returns the line i places ahead.
func (f *File) peek(i int) (line, bool) {
	for len(f.ahead) <= i {
		text, ok := f.text.Next()
		if !ok {
			return line{}, false
		}
		f.ahead = append(f.ahead, line{f.text.Line(), f.separated(text)})
	}
	return f.ahead[i], true
}

func (f *File) next() (l line, ok bool) {
	if ok = len(f.ahead) > 0; ok {
		l, f.ahead = f.ahead[0], f.ahead[1:]
	} else {
		l.text, ok = f.text.Next()
		l.number, l.text = f.text.Line(), f.separated(l.text)
	}
	f.offset += int64(len(l.text)) + 1
	return l, ok
}

// blank reports whether a line holds no value, as a spreadsheet's empty rows do.
func blank(text string) bool { return strings.TrimLeft(text, " \t,;|\"\u00a0\x1f") == "" }

var decoration = regexp.MustCompile("^(```+|~~~+) ?[\\w-]*[,;|]*$|^[-=_+|:,; \t]*(---|===|___)[-=_+|:,; \t]*$")

// isDecoration reports whether a line is a code fence or a rule, which come along when a table is copied from a page.
func isDecoration(text string) bool {
	text = strings.TrimSpace(text)
	return text != "" && strings.IndexByte("`~-=_+|:", text[0]) >= 0 && decoration.MatchString(text)
}
