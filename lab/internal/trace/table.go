package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/internal/text"
)

const (
	maxBytes = 64 << 20
	// maxPreamble bounds the lines above the header.
	maxPreamble = 50
)

// row holds the cells of one line, trimmed.
type row struct {
	line                         int
	time, delivered, rssi, noise string
}

// readTable reads delimited text as spreadsheets save it, with a title above and blank rows within.
func readTable(file io.Reader) ([]row, error) {
	data, err := text.ReadAll(text.NewReader(file), maxBytes)
	if err != nil {
		return nil, err
	}
	unread := string(data)
	for line := 1; line <= maxPreamble; line++ {
		first, rest, _ := strings.Cut(unread, "\n")
		for _, delimiter := range ",;\t|" {
			header, _ := newReader(first, delimiter).Read() // an error means that this is not the header
			for i := range header {
				header[i] = strings.NewReplacer(" ", "_", "-", "_").Replace(strings.ToLower(strings.TrimSpace(header[i])))
			}
			if slices.Contains(header, "t_ms") && slices.Contains(header, "delivered") {
				return readRows(newReader(rest, delimiter), header, line)
			}
		}
		unread = rest
	}
	return nil, errors.New("no header names the columns t_ms and delivered: save it as CSV, in UTF-8, or give a log of bcdir trial to --trial")
}

func newReader(table string, delimiter rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(table))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = delimiter, -1, delimiter != '\t'
	return reader
}

func readRows(reader *csv.Reader, header []string, above int) (rows []row, err error) {
	for _, name := range []string{"t_ms", "delivered", "rssi_dbm", "noise_dbm"} {
		if slices.Contains(header[slices.Index(header, name)+1:], name) {
			return nil, fmt.Errorf("line %d: two columns are named %s", above, name)
		}
	}
	for {
		cells, err := reader.Read()
		if fault, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("line %d: %w", above+fault.StartLine, fault.Err)
		} else if err != nil { // the end of the text
			return rows, nil
		}
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		if len(cells) == 0 {
			continue
		}
		line, _ := reader.FieldPos(0)
		if len(cells) > len(header) {
			return nil, fmt.Errorf("line %d: %d cells under a header of %d", above+line, len(cells), len(header))
		}
		cell := func(name string) string {
			if i := slices.Index(header, name); i >= 0 && i < len(cells) {
				return cells[i]
			}
			return ""
		}
		rows = append(rows, row{above + line, cell("t_ms"), cell("delivered"), cell("rssi_dbm"), cell("noise_dbm")})
	}
}
