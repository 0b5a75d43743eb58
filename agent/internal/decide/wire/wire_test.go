package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tinylib/msgp/msgp"
)

var (
	sampleHeader = Header{
		Object: Object{
			ID: 0x0102030405060708, Kind: 1, Flags: FlagDeliverLate | FlagRetry, Name: "tile.bin",
			Total: MaxPart + 100_000, SHA256: [32]byte{0: 0xaa, 31: 0xbb}, Deadline: 200 * time.Millisecond,
		},
		Offset: MaxPart, Size: 100_000, SymbolSize: 1200, Soft: 50 * time.Millisecond,
		First: 70_000, K: 40, Clock: 9 * time.Second, Age: time.Millisecond, RTT: 20 * time.Millisecond, AckEvery: 4,
	}
	sampleSymbol = Symbol{Block: 0x1170, N: 50, K: 40, ID: 41, Data: []byte("data")}
	sampleNack   = Nack{Block: 70_001, Round: 2, Deficit: 3, Have: IDSet{0: 0xfe, 5: 1}}
	samplePoll   = Poll{First: 70_000, Check: true}
	sampleResult = Result{First: 70_000, Code: Held, Delay: 150 * time.Millisecond, Parts: 1, Text: "tile.1.bin"}
	sampleAsk    = Ask{Number: 7, Work: 90 * time.Millisecond, Left: 400 * time.Millisecond, Flags: AskWaiting | AskLate}
	sampleTurn   = Turn{Serial: 9, Ask: 7, Lease: 200 * time.Millisecond, Free: true}
	sampleCancel = Cancel{Block: 70_000}
)

// parse returns a datagram's message and its bytes when written again.
func parse(b []byte) (message any, again []byte, err error) {
	switch TypeOf(b) {
	case TypeHeader:
		m, err := ParseHeader(b)
		return m, m.Append(nil), err
	case TypeNack:
		m, err := ParseNack(b)
		return m, m.Append(nil), err
	case TypePoll:
		m, err := ParsePoll(b)
		return m, m.Append(nil), err
	case TypeResult:
		m, err := ParseResult(b)
		return m, m.Append(nil), err
	case TypeAsk:
		m, err := ParseAsk(b)
		return m, m.Append(nil), err
	case TypeTurn:
		m, err := ParseTurn(b)
		return m, m.Append(nil), err
	case TypeReport:
		m, err := ParseReport(b)
		return m, m.Append(nil), err
	case TypeCancel:
		m, err := ParseCancel(b)
		return m, m.Append(nil), err
	}
	m, err := ParseSymbol(b)
	return m, m.Append(nil), err
}

func golden(t testing.TB) (datagrams [][]byte) {
	text, err := os.ReadFile("testdata/v1.hex")
	more, moreErr := os.ReadFile("testdata/broadcast-v1.hex")
	if err := errors.Join(err, moreErr); err != nil {
		t.Fatal(err)
	}
	for line := range strings.FieldsSeq(string(text) + string(more)) {
		b, err := hex.DecodeString(line)
		if err != nil {
			t.Fatal(err)
		}
		datagrams = append(datagrams, b)
	}
	return datagrams
}

func TestGoldenDatagrams(t *testing.T) {
	datagrams := golden(t)
	shared, heard := sampleHeader, Reception{Heard: 80, Lost: 9, Bursts: 3}
	shared.Soft, shared.Group = 0, Group{Key: [32]byte{0: 1, 31: 2}, Member: 5, SHA256: [32]byte{0: 0xcc, 31: 0xdd}}
	for i, want := range []any{
		sampleSymbol, sampleHeader, sampleNack, samplePoll, sampleResult, sampleCancel, sampleAsk, sampleTurn,
		shared, Poll{First: 70_000, Sent: 90}, Result{First: 70_000, Code: Stored, Reception: heard},
		Report{First: 70_000, Latest: 89, Reception: heard, Asked: true, Steps: 8, Span: 16 * time.Millisecond, Polled: 90, Deficits: [MaxBroadcastBlocks]uint8{0, 4}},
	} {
		got, again, err := parse(datagrams[i])
		if err != nil || !reflect.DeepEqual(got, want) || !bytes.Equal(again, datagrams[i]) {
			t.Errorf("%x reads as %+v, %v and is written as %x; want %+v", datagrams[i], got, err, again, want)
		}
	}
}

// withField adds a field to a Header's map.
func withField(key string, value []byte) []byte {
	b := sampleHeader.Append(nil)
	b[fixedHeaderSize]++
	return append(msgp.AppendString(b, key), value...)
}

func TestUnknownKeysAreSkipped(t *testing.T) {
	nested := msgp.AppendString(msgp.AppendArrayHeader(nil, 1), "later")
	if got, err := ParseHeader(withField("future", nested)); err != nil || got != sampleHeader {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestHeaderLimits(t *testing.T) {
	changed := func(change func(*Header)) []byte {
		h := sampleHeader
		change(&h)
		return h.Append(nil)
	}
	for name, b := range map[string][]byte{
		"message too large":          changed(func(h *Header) { h.Size = MaxPart + 1 }),
		"symbol too large":           changed(func(h *Header) { h.SymbolSize = MaxSymbolSize + 1 }),
		"too many symbols":           changed(func(h *Header) { h.SymbolSize = 1 }),
		"no K":                       changed(func(h *Header) { h.K = 0 }),
		"K too large":                changed(func(h *Header) { h.K = MaxK + 1 }),
		"object too large":           changed(func(h *Header) { h.Total = MaxObject + 1 }),
		"offset inside a part":       changed(func(h *Header) { h.Offset++; h.Total++ }),
		"offset past the end":        changed(func(h *Header) { h.Offset *= 2 }),
		"short part":                 changed(func(h *Header) { h.Total++ }),
		"long name":                  changed(func(h *Header) { h.Name = strings.Repeat("n", MaxText+1) }),
		"long deadline":              changed(func(h *Header) { h.Deadline = MaxDeadline + time.Second }),
		"short group key":            withField("g", msgp.AppendBytes(nil, make([]byte, 32))),
		"too many blocks to report":  changed(func(h *Header) { h.K, h.Soft, h.Group.Key[0] = 4, 0, 1 }),
		"a window past the deadline": changed(func(h *Header) { h.Window = h.Soft + time.Millisecond }),
		"short checksum":             withField("s", msgp.AppendBytes(nil, make([]byte, 31))),
		"negative number":            withField("k", msgp.AppendInt(nil, -1)),
		"4 GiB name":                 withField("n", []byte{0xdb, 0xff, 0xff, 0xff, 0xff}),
		"4 GiB checksum":             withField("s", []byte{0xc6, 0xff, 0xff, 0xff, 0xff}),
		"4 GiB unknown string":       withField("z", []byte{0xdb, 0xff, 0xff, 0xff, 0xff}),
		"4 GiB within an array":      withField("z", []byte{0x91, 0xc6, 0xff, 0xff, 0xff, 0xfb}),
		"4 GiB unknown map":          withField("z", []byte{0xdf, 0x80, 0x00, 0x00, 0x01}),
		"4 GiB unknown array":        withField("z", []byte{0xdd, 0xff, 0xff, 0xff, 0xff}),
		"larger than a datagram":     withField("z", msgp.AppendBytes(nil, make([]byte, MaxDatagram))),
	} {
		if _, err := ParseHeader(b); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestTruncatedControlIsMalformed(t *testing.T) {
	for _, b := range golden(t)[1:] {
		for n := range b {
			if _, _, err := parse(b[:n]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%x: got %v", b[:n], err)
			}
		}
	}
}

func TestLongReasonIsCutToFit(t *testing.T) {
	res := Result{Code: Refused, Text: strings.Repeat("é", 200)}
	if got, err := ParseResult(res.Append(nil)); err != nil || got.Text != strings.Repeat("é", 127) {
		t.Fatalf("got %q, %v", got.Text, err)
	}
}

// Whatever parses must be written as something that parses to the same bytes.
func FuzzParse(f *testing.F) {
	for _, b := range golden(f) {
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		_, first, err := parse(b)
		if err != nil {
			return
		}
		if _, second, err := parse(first); err != nil || !bytes.Equal(first, second) {
			t.Fatalf("%x became %x, then %x, %v", b, first, second, err)
		}
	})
}
