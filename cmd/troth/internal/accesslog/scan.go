package accesslog

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/troth-node/troth/config/textfile"
	"github.com/troth-node/troth/node/contract"
)

// Limits of a log. Caddy takes a megabyte of headers and escapes each byte with up to six, so a client cannot make its line too long to be counted.
const (
	maxLine = 8 << 20
	maxLog  = 1 << 40
)

// rawLine is the payload of a line that is not blank.
type rawLine struct {
	number int
	text   []byte
	// unfinished says that the file ends within the line, which the server may still be writing.
	unfinished, tooLong bool
}

// scan hands each line that is not blank to use. A line's text is good only until use returns.
func scan(r io.Reader, use func(rawLine) error) error {
	in := bufio.NewReaderSize(r, 256<<10)
	var long []byte
	for number := 1; ; number++ {
		text, err := in.ReadSlice('\n')
		tooLong := false
		if errors.Is(err, bufio.ErrBufferFull) {
			for long = append(long[:0], text...); errors.Is(err, bufio.ErrBufferFull); {
				if text, err = in.ReadSlice('\n'); len(long)+len(text) <= maxLine && !tooLong {
					long = append(long, text...)
				} else {
					tooLong = true
				}
			}
			text = long
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the file is cut short after line %d", number-1)
		} else if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if text = payload(text); len(text) > 0 {
			if err := use(rawLine{number: number, text: text, unfinished: err != nil, tooLong: tooLong}); err != nil {
				return err
			}
		}
		if err != nil {
			return nil
		}
	}
}

// scanSaved is scan for a file that may be compressed, or saved as UTF-16.
func scanSaved(r io.Reader, use func(rawLine) error) error {
	text, err := textfile.Unpack(r, maxLog)
	if err != nil {
		return err
	}
	return scan(text, use)
}

// take reads a line. If it is not a request with a grant, take counts it in the tally and returns false.
func (f Format) take(raw rawLine, tally *contract.Ingested) (Line, bool) {
	line, err := f.parse(raw.text)
	switch {
	case raw.tooLong:
		tally.Reject(raw.number, "too long", fmt.Errorf("the line is longer than the limit of %d bytes", maxLine))
	case errors.Is(err, errNoRequest):
		tally.Skip("no request")
	case err != nil && raw.unfinished && raw.number > 1:
		tally.Skip("the last line is unfinished")
	case err != nil:
		tally.Reject(raw.number, "not in the recipe's format", err)
	case line.Grant == "":
		tally.Skip("no valid grant was shown")
	default:
		return line, true
	}
	return line, false
}
