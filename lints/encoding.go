package lints

import (
	"errors"
	"fmt"

	"github.com/tinylib/msgp/msgp"
)

// The saved state is one MessagePack array:
//
//	[version, features, rounds, [A's lower triangle, by rows], [b]]
//
// Later versions keep the version first.
const (
	stateVersion = 1
	stateFields  = 5

	// maxSum is more than 2⁶⁴ rounds of the largest input can reach, and small
	// enough that products of such sums stay finite.
	maxSum = 1e60
)

// AppendBinary appends what the model has learned to b. It never fails.
func (m *Model) AppendBinary(b []byte) ([]byte, error) {
	b = msgp.AppendArrayHeader(b, stateFields)
	b = msgp.AppendUint(b, stateVersion)
	b = msgp.AppendUint(b, uint(m.config.Features))
	b = msgp.AppendUint64(b, m.rounds)
	return appendSums(appendSums(b, m.gram), m.moment), nil
}

func appendSums(b []byte, sums []float64) []byte {
	b = msgp.AppendArrayHeader(b, uint32(len(sums)))
	for _, v := range sums {
		b = msgp.AppendFloat64(b, v)
	}
	return b
}

// UnmarshalBinary replaces what a model from [New] has learned by a state from
// [Model.AppendBinary], which must have as many features. The model keeps its
// own Discount, Ridge and Sigma. After an error it is unchanged.
func (m *Model) UnmarshalBinary(b []byte) error {
	loaded := blank(m.config)
	if err := loaded.decode(b); err != nil {
		return fmt.Errorf("lints: saved state: %w", err)
	}
	*m = *loaded
	return nil
}

// decode fills a blank model. No length in b decides the size of an allocation.
func (m *Model) decode(b []byte) error {
	fields, b, err := msgp.ReadArrayHeaderBytes(b)
	if err != nil {
		return err
	}
	var version, features uint64
	if version, b, err = msgp.ReadUint64Bytes(b); err != nil {
		return fmt.Errorf("version: %w", err)
	}
	if version != stateVersion {
		return fmt.Errorf("it has version %d, but this program reads version %d", version, stateVersion)
	}
	if fields != stateFields {
		return fmt.Errorf("it has %d fields, not %d", fields, stateFields)
	}
	if features, b, err = msgp.ReadUint64Bytes(b); err != nil {
		return fmt.Errorf("features: %w", err)
	}
	if features != uint64(m.config.Features) {
		return fmt.Errorf("it has %d features, but the model has %d", features, m.config.Features)
	}
	if m.rounds, b, err = msgp.ReadUint64Bytes(b); err != nil {
		return fmt.Errorf("rounds: %w", err)
	}
	if b, err = readSums(b, m.gram); err != nil {
		return fmt.Errorf("matrix: %w", err)
	}
	if b, err = readSums(b, m.moment); err != nil {
		return fmt.Errorf("vector: %w", err)
	}
	if len(b) > 0 {
		return fmt.Errorf("%d bytes follow its end", len(b))
	}
	if !m.refresh() {
		return errors.New("its matrix is not positive definite")
	}
	return nil
}

func readSums(b []byte, sums []float64) ([]byte, error) {
	n, b, err := msgp.ReadArrayHeaderBytes(b)
	if err != nil {
		return nil, err
	}
	if n != uint32(len(sums)) {
		return nil, fmt.Errorf("it has %d elements, not %d", n, len(sums))
	}
	for i := range sums {
		if sums[i], b, err = msgp.ReadFloat64Bytes(b); err != nil {
			return nil, err
		}
	}
	if i := firstBeyond(sums, maxSum); i >= 0 {
		return nil, fmt.Errorf("element %d is %g: it must be within ±%g", i, sums[i], maxSum)
	}
	return b, nil
}
