package trust

import (
	"encoding/binary"
	"errors"
)

// earlierSteps is stored as a run of varints. A user's record is written with every job, and as CBOR arrays the steps would slow an ingest by a tenth.
type earlierSteps []idleStep

// figures lists a step's numbers in their stored order.
func (s *idleStep) figures() [9]*int64 {
	all, late := &s.All, &s.Late
	return [9]*int64{&s.Start, &all.Held, &all.Used[CPU], &all.Used[RAM], &all.Used[GPU], &late.Held, &late.Used[CPU], &late.Used[RAM], &late.Used[GPU]}
}

// MarshalBinary returns the stored form.
func (e earlierSteps) MarshalBinary() ([]byte, error) {
	data := make([]byte, 0, 24*len(e))
	for i := range e {
		for _, figure := range e[i].figures() {
			data = binary.AppendVarint(data, *figure)
		}
	}
	return data, nil
}

// UnmarshalBinary reads the stored form.
func (e *earlierSteps) UnmarshalBinary(data []byte) error {
	for *e = nil; len(data) > 0; {
		var step idleStep
		for _, figure := range step.figures() {
			value, n := binary.Varint(data)
			if n <= 0 {
				return errors.New("a record of idle core-hours is cut short")
			}
			*figure, data = value, data[n:]
		}
		*e = append(*e, step)
	}
	return nil
}
