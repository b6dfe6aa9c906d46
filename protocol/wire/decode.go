package wire

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// maxFields bounds the fields of a message, nested ones included. An empty
// item takes two bytes on the wire and a hundred in memory, so a limit on
// size alone would let a megabyte grow to fifty.
const maxFields = 16 * MaxEntries

// Decode reads a peer's message. Its error holds a Reason.
func Decode(data []byte, m proto.Message) error {
	if len(data) > 2*maxFields && countFields(data, m.ProtoReflect().Descriptor()) > maxFields {
		return Oversized.with("more than %d fields", maxFields)
	}
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, m); err != nil {
		return Malformed.with("%v", err)
	}
	return nil
}

// countFields stops at the first fault, which Unmarshal then reports. No message of ours nests in itself.
func countFields(data []byte, kind protoreflect.MessageDescriptor) (count int) {
	for len(data) > 0 && count <= maxFields {
		number, form, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if f := kind.Fields().ByNumber(number); f != nil && f.Message() != nil && form == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(data)
			inner, _ := protowire.ConsumeBytes(data[tag:])
			count += countFields(inner, f.Message())
		}
		count, data = count+1, data[size:]
	}
	return count
}
