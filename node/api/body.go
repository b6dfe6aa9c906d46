package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/gorilla/schema"

	"github.com/troth-node/troth/node/contract"
)

// Limits of a request's body.
const (
	maxBody      = 64 << 10
	maxBatchBody = 8 << 20
	// maxValues leaves room for a whole batch with fifty fields in each row.
	maxValues = 50 * contract.MaxBatch
)

var queries = func() *schema.Decoder {
	d := schema.NewDecoder()
	d.SetAliasTag("json")
	return d
}()

func decode[In any](r *http.Request, in *In) error {
	if r.Method == http.MethodGet {
		return contract.Invalid.Wrap(queries.Decode(in, r.URL.Query()))
	}
	buffer := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	if err := readBody(r, buffer); err != nil {
		return err
	}
	decoder := json.NewDecoder(buffer)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(in)
	if _, empty := any(in).(*contract.None); empty && errors.Is(err, io.EOF) {
		return nil
	}
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("there is more data after the first JSON value")
		}
	}
	return bodyError(err)
}

func bodyError(err error) error {
	if e, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return contract.TooLarge.Errorf("the body is larger than the limit of %d bytes", e.Limit)
	}
	return contract.Invalid.Errorf("the body is not the JSON that this route expects: %.200v", err)
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// readBody reads a request's JSON into a buffer, and refuses it if decoding it would cost too much.
func readBody(r *http.Request, into *bytes.Buffer) error {
	into.Reset()
	if _, err := into.ReadFrom(r.Body); err != nil {
		return bodyError(err)
	} else if into.Len() <= 2*contract.MaxBatch { // it is too short to pass either limit
		return nil
	}
	return checkCounts(into.Bytes())
}

// checkCounts limits the number of rows in a batch, and the number of values in the whole body. A limit on
// size is not enough, because an empty row takes three bytes of JSON but hundreds of bytes in memory. It only
// counts commas, and leaves it to the decoder to find malformed JSON.
func checkCounts(body []byte) error {
	const batchDepth = 2 // a batch is a list in the body's object
	depth, rows, values, inBatch := 0, 0, 0, false
	for i := 0; i < len(body); i++ {
		switch body[i] {
		case '"':
			for i++; i < len(body) && body[i] != '"'; i++ {
				if body[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			if depth++; depth == batchDepth {
				rows, inBatch = 1, body[i] == '['
			}
		case '}', ']':
			depth--
		case ',':
			if values++; values >= maxValues {
				return contract.TooLarge.Errorf("the body holds more than the limit of %d values", maxValues)
			}
			if depth == batchDepth && inBatch {
				rows++
			}
			if rows > contract.MaxBatch {
				return contract.TooLarge.Errorf("a batch holds at most %d rows", contract.MaxBatch)
			}
		}
	}
	return nil
}
