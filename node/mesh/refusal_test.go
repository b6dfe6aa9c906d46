package mesh

import (
	"errors"
	"fmt"
	"testing"

	"github.com/troth-node/troth/protocol/wire"
	"github.com/troth-node/troth/protocol/wire/pb"
)

func TestARefusalIsToldByItsCodeAndByItsTextOnlyFromOlderPeers(t *testing.T) {
	const other, notAdmitted, unavailable = pb.RefusalCode_REFUSAL_CODE_OTHER, pb.RefusalCode_REFUSAL_CODE_NOT_ADMITTED, pb.RefusalCode_REFUSAL_CODE_UNAVAILABLE
	for response, want := range map[*pb.Response]pb.RefusalCode{
		Refuse(fmt.Errorf("a: %w", WithCode(notAdmitted, errors.New("in other words")))): notAdmitted,
		Refuse(fmt.Errorf("slow down: %w", wire.OverRate)):                               unavailable,
		Refuse(errors.New("there is no service over_rate")):                              other,
		{Error: "a has not admitted this domain"}:                                        notAdmitted,
		{Error: "the request was refused: over_rate"}:                                    unavailable,
		{Error: "this node does not know that kind of request"}:                          pb.RefusalCode_REFUSAL_CODE_UNKNOWN_REQUEST,
		{Error: "the voucher has been used before"}:                                      other,
	} {
		err := refusalIn(response)
		if text, refused := errors.AsType[Refusal](err); CodeOf(err) != want || !refused || string(text) != response.Error {
			t.Errorf("%v gives %q with the code %v", response, err, CodeOf(err))
		}
	}
}
