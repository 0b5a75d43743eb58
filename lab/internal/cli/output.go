package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/internal/cmdline"
	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/lab/internal/report"
)

// Output is where a command's results go: --json, --out, --html and --svg.
type Output struct {
	JSON           bool
	Out, HTML, SVG string

	ownLines func(head string) bool
}

// AddOutputFlags adds the flags of a command whose JSON Lines are of type Record.
func AddOutputFlags[Record any](flags *pflag.FlagSet, o *Output) {
	Expect[Record](o)
	flags.BoolVar(&o.JSON, "json", false, "print JSON Lines in place of tables")
	flags.StringVar(&o.Out, "out", "", "also write the JSON Lines to `FILE`")
	flags.StringVar(&o.HTML, "html", "", "write a self-contained report with plots to `FILE`")
	flags.StringVar(&o.SVG, "svg", "", "write the report's first plot alone to `FILE`")
}

// Expect says that the JSON Lines are of type Record, where a flag decides that.
func Expect[Record any](o *Output) { o.ownLines = AreLines[Record] }

// Check finds, before a long run, a file that could not be written after it, or must
// not be. It is given the files that the command reads, and any others that it writes.
func (o *Output) Check(inputs []string, others ...cmdline.Output) error {
	return Usage(cmdline.CheckFiles(inputs, append([]cmdline.Output{
		{Role: "--out", Path: o.Out, Own: o.ownLines},
		{Role: "--html", Path: o.HTML, Own: report.IsPage},
		{Role: "--svg", Path: o.SVG, Own: report.IsPlot},
	}, others...)...))
}

// AreLines reports whether head is the start of what Lines makes of such records.
// The first must have no other field, and most of a Record's own.
func AreLines[Record any](head string) bool {
	first, _, _ := strings.Cut(head, "\n")
	decoder := json.NewDecoder(strings.NewReader(first))
	decoder.DisallowUnknownFields()
	var record Record
	if decoder.Decode(&record) != nil {
		return false
	}
	whole, _ := json.Marshal(record) // what was decoded can be encoded
	return 2*strings.Count(first, `":`) > bytes.Count(whole, []byte(`":`))
}

// Lines returns records as JSON Lines.
func Lines[Record any](records []Record) ([]byte, error) {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for _, record := range records {
		if err := encoder.Encode(record); err != nil {
			return nil, err
		}
	}
	return lines.Bytes(), nil
}

// Write gives a command's records and its report to all that o asks for. Files
// come first, since a closed pipe on stdout ends the process.
func Write[Record any](o Output, stdout io.Writer, records []Record, r report.Report) error {
	lines, err := Lines(records)
	if err != nil {
		return err
	}
	if o.Out != "" {
		err = os.WriteFile(o.Out, lines, 0o644)
	}
	if o.HTML != "" {
		err = errors.Join(err, writeRendered(o.HTML, r.WriteHTML))
	}
	if o.SVG != "" {
		err = errors.Join(err, writeFirstPlot(o.SVG, r))
	}
	if !o.JSON {
		return errors.Join(err, r.WriteText(stdout))
	}
	_, printErr := stdout.Write(lines)
	return errors.Join(err, printErr)
}

// writeRendered leaves an earlier file alone if rendering fails.
func writeRendered(path string, render func(io.Writer) error) error {
	var content bytes.Buffer
	if err := render(&content); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o644)
}

func writeFirstPlot(path string, r report.Report) error {
	for _, section := range r.Sections {
		if len(section.Plots) > 0 {
			return writeRendered(path, section.Plots[0].WriteSVG)
		}
	}
	return errors.New("--svg: this report has no plot")
}

// CommandLine is a command as a report quotes it.
func CommandLine(name string, args []string) string {
	return text.Printable(strings.Join(append([]string{"lab", name}, args...), " "))
}
