package ledger

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"sync"

	"github.com/dgraph-io/badger/v4"
	"github.com/fxamacker/cbor/v2"
)

// A stored value is CBOR followed by the CRC-32C of its key and that CBOR.
// Badger's own checksums miss a cut value log, which gives empty values.

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var encoder, decoder = codec()

func codec() (cbor.UserBufferEncMode, cbor.DecMode) {
	enc, err := cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC, ShortestFloat: cbor.ShortestFloat16}.UserBufferEncMode()
	if err != nil {
		panic(err)
	}
	dec, err := cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		panic(err)
	}
	return enc, dec
}

func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, body)
}

var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func encode[V any](key string, v *V) ([]byte, error) {
	buffer := buffers.Get().(*bytes.Buffer)
	defer buffers.Put(buffer)
	buffer.Reset()
	err := encoder.MarshalToBuffer(v, buffer)
	body := append(make([]byte, 0, buffer.Len()+4), buffer.Bytes()...)
	return binary.BigEndian.AppendUint32(body, checksum([]byte(key), body)), err
}

// verify returns the CBOR of a stored value.
func verify(key, data []byte) ([]byte, error) {
	n := len(data) - 4
	if n < 0 || checksum(key, data[:n]) != binary.BigEndian.Uint32(data[n:]) {
		return nil, damaged("the record %.40q fails its checksum", key)
	}
	return data[:n], nil
}

func decode[V any](key, data []byte) (v V, err error) {
	body, err := verify(key, data)
	if err != nil {
		return v, err
	}
	if err := decoder.Unmarshal(body, &v); err != nil {
		return v, damaged("the record %.40q: %v", key, err)
	}
	return v, nil
}

func decodeItem[V any](item *badger.Item) (v V, err error) {
	if failed := item.Value(func(data []byte) error {
		v, err = decode[V](item.Key(), data)
		return nil
	}); failed != nil {
		return v, damaged("the record %.40q: %v", item.Key(), failed)
	}
	return v, err
}
