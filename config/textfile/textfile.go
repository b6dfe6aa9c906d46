// Package textfile reads text however it was saved: gzipped or not, with or without a byte-order mark, in
// UTF-8, UTF-16 or a legacy code page, and with any line ending.
//
// A [Reader] returns the lines one by one as UTF-8, and [ReadAll] returns a whole file with "\n" line
// endings. Both enforce the size limit in [Options]. Every reader of operators' files is built on this
// package.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Limits of any file.
const (
	MaxLine = 1 << 20
	// A gzip file may grow by maxRatio once it is past ratioFrom bytes. Logs
	// reach about 30; only a file made to be a bomb comes near.
	maxRatio  = 200
	ratioFrom = 8 << 20
)

// Options say how to read a file.
type Options struct {
	// MaxSize bounds the file after decompression.
	MaxSize int64
	// Encoding names the code page of lines that are not UTF-8. If it is empty, such lines are read as
	// Windows-1252, and Reader.Guessed reports the first of them.
	Encoding string
}

// Reader reads a file line by line.
type Reader struct {
	lines   *bufio.Scanner
	source  *meter
	legacy  *encoding.Decoder
	guess   bool
	guessed int
	line    int
	err     error
}

// NewReader looks at the start of a file and returns a reader of its lines.
func NewReader(file io.Reader, opts Options) (*Reader, error) {
	r := &Reader{legacy: charmap.Windows1252.NewDecoder(), guess: opts.Encoding == ""}
	if !r.guess {
		named, err := htmlindex.Get(opts.Encoding)
		if err != nil {
			return nil, fmt.Errorf("unknown encoding %q: use a name such as windows-1252, iso-8859-2, koi8-r, gbk or shift_jis", opts.Encoding)
		}
		r.legacy = named.NewDecoder()
	}
	text, err := Unpack(file, opts.MaxSize)
	if err != nil {
		return nil, err
	}
	r.source = &meter{r: text, limit: 2 * opts.MaxSize}
	r.lines = bufio.NewScanner(r.source)
	r.lines.Buffer(make([]byte, 64<<10), MaxLine)
	r.lines.Split(r.split)
	return r, nil
}

// Unpack undoes gzip, UTF-16 and UTF-32, for a reader that splits the lines itself. The size is bounded after decompression.
func Unpack(file io.Reader, maxSize int64) (io.Reader, error) {
	packed := &meter{r: file, limit: maxSize}
	in := bufio.NewReader(packed)
	if magic, _ := in.Peek(2); string(magic) == "\x1f\x8b" {
		unpacked, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("the gzip file is damaged: %w", err)
		}
		in = bufio.NewReader(&meter{r: unpacked, limit: maxSize, packed: packed})
	}
	return widen(in), nil
}

// widen decodes UTF-16 and UTF-32, known by their mark or by the zeros in ASCII text.
func widen(in *bufio.Reader) io.Reader {
	b, _ := in.Peek(4)
	if len(b) < 4 {
		return in
	}
	var wide encoding.Encoding
	switch start := string(b); {
	case start == "\xff\xfe\x00\x00", start == "\x00\x00\xfe\xff":
		wide = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case start[:2] == "\xff\xfe", b[0] != 0 && b[1] == 0 && b[3] == 0:
		wide = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[:2] == "\xfe\xff", b[0] == 0 && b[1] != 0 && b[2] == 0:
		wide = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		return in
	}
	return wide.NewDecoder().Reader(in)
}

// split ends a line at LF, CRLF or CR.
func (r *Reader) split(data []byte, atEOF bool) (int, []byte, error) {
	end := bytes.IndexByte(data, '\n')
	if end < 0 {
		end = len(data)
	}
	if cr := bytes.IndexByte(data[:end], '\r'); cr >= 0 && cr+1 < end {
		return cr + 1, data[:cr], nil
	}
	// A line that a failed read has cut short must not pass for a whole one.
	if end == len(data) && (!atEOF || end == 0 || r.source.failed) {
		return 0, nil, nil
	}
	return min(end+1, len(data)), bytes.TrimSuffix(data[:end], []byte("\r")), nil
}

// Next returns the next line without its ending, or false at the end or on an error.
func (r *Reader) Next() (string, bool) {
	if r.err != nil || !r.lines.Scan() {
		return "", false
	}
	r.line++
	// Files joined with cat have a mark at the start of each part, and DOS ends a file with Ctrl-Z.
	text := bytes.TrimSuffix(bytes.TrimPrefix(r.lines.Bytes(), []byte("\ufeff")), []byte("\x1a"))
	if bytes.IndexByte(text, 0) >= 0 {
		r.err = fmt.Errorf("line %d holds binary data: save the file as text or CSV", r.line)
		return "", false
	}
	if !utf8.Valid(text) {
		if r.guess && r.guessed == 0 {
			r.guessed = r.line
		}
		if text, r.err = r.legacy.Bytes(text); r.err != nil {
			return "", false
		}
	}
	return string(text), true
}

// Line returns the number of the line that Next returned last.
func (r *Reader) Line() int { return r.line }

// Guessed returns the first line that was read as Windows-1252 for want of an encoding, or 0.
func (r *Reader) Guessed() int { return r.guessed }

// Err returns what ended the reading, or nil for the end of the file.
func (r *Reader) Err() error {
	switch err := r.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than the limit of %d bytes", r.line+1, MaxLine)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the file is cut short after line %d", r.line)
	case err != nil:
		return fmt.Errorf("after line %d: %w", r.line, err)
	}
	return r.err
}

// ReadAll returns a whole file as UTF-8.
func ReadAll(file io.Reader, opts Options) ([]byte, error) {
	r, err := NewReader(file, opts)
	if err != nil {
		return nil, err
	}
	var text []byte
	for line, ok := r.Next(); ok; line, ok = r.Next() {
		text = append(append(text, line...), '\n')
	}
	return text, r.Err()
}

// meter counts bytes and fails past a limit.
type meter struct {
	r      io.Reader
	n      int64
	limit  int64
	packed *meter // the compressed source, if there is one
	failed bool
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	m.n += int64(n)
	switch {
	case m.n > m.limit:
		err = fmt.Errorf("the file is larger than the limit of %d bytes", m.limit)
	case m.packed != nil && m.n > ratioFrom && m.n > maxRatio*m.packed.n:
		err = fmt.Errorf("the gzip file grows more than %d times when unpacked, which is the limit: if you trust the file, unpack it first with gunzip", maxRatio)
	}
	m.failed = err != nil && !errors.Is(err, io.EOF)
	return n, err
}
