package ota

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/internal/text"
)

// The kinds of object that updates use. docs/formats.md describes them.
const (
	kindNews     = 16
	kindWant     = 17
	kindPiece    = 18
	kindManifest = 19
	kindChunk    = 20
)

const (
	pieceSize   = 64 << 10
	pieceHeader = 16
	maxJSON     = 64 << 10
	maxOffers   = 16
	// A job may have so many spans waiting, and more if it shares, since its source then picks among them.
	maxSpans, maxSharedSpans = 128, 4096
	maxText                  = 512
)

// news is all that a node has to tell. Each replaces the last.
type news struct {
	Report Report   `json:"report"`
	Offers [][]byte `json:"offers,omitempty"` // heads of manifests
	// Shares says that the node takes jobs that share.
	Shares bool `json:"shares,omitempty"`
}

// want asks for parts of an update.
type want struct {
	Job uint32 `json:"job"`
	// Start makes Job the asker's only job, for the update with this ID.
	Start    bool   `json:"start,omitempty"`
	ID       string `json:"id,omitempty"`
	Manifest bool   `json:"manifest,omitempty"`
	Spans    []span `json:"spans,omitempty"`
	// Shares, with Start, says that the job takes chunks too, and its spans in any order.
	Shares bool `json:"shares,omitempty"`
}

// span is an offset in an image, and a length.
type span [2]int64

func (s span) end() int64 { return s[0] + s[1] }

func parseJSON[T news | want](data []byte) (message T, err error) {
	if len(data) > maxJSON {
		return message, fmt.Errorf("a message of %d bytes is over the limit of %d", len(data), maxJSON)
	}
	if err := json.Unmarshal(data, &message); err != nil {
		return message, fmt.Errorf("malformed message: %.100s", err.Error())
	}
	return message, nil
}

func parseNews(data []byte) (news, error) {
	n, err := parseJSON[news](data)
	if err == nil && len(n.Offers) > maxOffers {
		err = fmt.Errorf("%d offers are over the limit of %d", len(n.Offers), maxOffers)
	}
	r := &n.Report
	r.State, r.Hardware, r.Error, r.Refused = printable(r.State, 32), printable(r.Hardware, 64), printable(r.Error, maxText), printable(r.Refused, maxText)
	return n, err
}

func parseWant(data []byte) (want, error) {
	w, err := parseJSON[want](data)
	for _, s := range w.Spans {
		if s[0] < 0 || s[0] >= release.MaxImage || s[1] < 1 || s[1] > release.MaxFragment {
			return w, fmt.Errorf("%d bytes at %d cannot be part of a fragment", s[1], s[0])
		}
	}
	return w, err
}

// appendHeader starts a piece or a manifest that answers a job.
func appendHeader(b []byte, job uint64, offset int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, job), uint64(offset))
}

func parseHeader(data []byte) (job uint64, offset int64, rest []byte, err error) {
	if len(data) <= pieceHeader {
		return 0, 0, nil, errors.New("a piece is cut short")
	}
	return binary.BigEndian.Uint64(data), int64(binary.BigEndian.Uint64(data[8:])), data[pieceHeader:], nil
}

func sendJSON[T news | want](ctx context.Context, node Node, to string, kind uint8, message T) error {
	data, err := json.Marshal(message)
	if err == nil {
		_, err = node.Send(ctx, agent.Message{To: to, Name: "u", Kind: kind, Body: bytes.NewReader(data)})
	}
	return err
}

// printable cuts another's words short, and makes them safe for a terminal.
func printable(words string, limit int) string {
	safe := text.Printable(strings.ToValidUTF8(words[:min(len(words), limit)], ""))
	return strings.Clone(strings.ToValidUTF8(safe[:min(len(safe), limit)], ""))
}
