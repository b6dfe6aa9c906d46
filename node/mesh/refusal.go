package mesh

import (
	"cmp"
	"errors"
	"strings"

	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

// Refusal is a peer's answer that it will not carry out a request. It is text for people; CodeOf gives its kind.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// codedError is an error with the code under which it travels as a refusal.
type codedError struct {
	error
	code pb.RefusalCode
}

func (e codedError) Unwrap() error { return e.error }

// WithCode returns an error that Refuse sends with a code.
func WithCode(code pb.RefusalCode, err error) error { return codedError{err, code} }

// CodeOf returns the code of an error from Ask or WithCode. It is unspecified for any other error, such as a failed dial.
func CodeOf(err error) pb.RefusalCode {
	coded, _ := errors.AsType[codedError](err)
	return coded.code
}

// Refuse returns the response that refuses a request for some cause.
func Refuse(cause error) *pb.Response {
	if errors.Is(cause, wire.OverRate) {
		cause = WithCode(pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE, cause)
	}
	return &pb.Response{Error: cause.Error(), Code: cmp.Or(CodeOf(cause), pb.RefusalCode_REFUSAL_CODE_OTHER)}
}

// oldWordings maps the texts of refusals from the releases ea24fa6 and 13e8461, which send no codes, to their
// codes. It must not change when this release's messages are reworded.
var oldWordings = []struct {
	text string
	code pb.RefusalCode
}{
	{"does not know that kind of request", pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST},
	{"has not admitted", pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED},
	{"the disk is nearly full", pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE},
	{"the ledger is closed", pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE},
	{"over_rate", pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE},
}

// refusalIn returns the error in a response. Its text is read only if it has no code.
func refusalIn(response *pb.Response) error {
	code := response.Code
	for _, old := range oldWordings {
		if code == pb.RefusalCode_REFUSAL_CODE_UNSPECIFIED && strings.Contains(response.Error, old.text) {
			code = old.code
		}
	}
	return WithCode(cmp.Or(code, pb.RefusalCode_REFUSAL_CODE_OTHER), Refusal(wire.Plain(response.Error)))
}
