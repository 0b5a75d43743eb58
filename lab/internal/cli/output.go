package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/report"
)

// Output is where a command's results go: --json, --out, --html and --svg.
type Output struct {
	JSON           bool
	Out, HTML, SVG string
}

// AddFlags adds the flags.
func (o *Output) AddFlags(flags *pflag.FlagSet) {
	flags.BoolVar(&o.JSON, "json", false, "print JSON Lines in place of tables")
	flags.StringVar(&o.Out, "out", "", "also write the JSON Lines to `FILE`")
	flags.StringVar(&o.HTML, "html", "", "write a self-contained report with plots to `FILE`")
	flags.StringVar(&o.SVG, "svg", "", "write the report's first plot alone to `FILE`")
}

// Check finds, before a long run, a file that could not be written after it.
func (o *Output) Check() error {
	if o.Out != "" && filepath.Clean(o.Out) == filepath.Clean(o.HTML) {
		return Usage(fmt.Errorf("--out and --html both name %s", o.Out))
	}
	if err := Writable("out", o.Out); err != nil {
		return err
	}
	return cmp.Or(Writable("html", o.HTML), Writable("svg", o.SVG))
}

// Writable refuses a flag's file if it cannot be written. It changes nothing.
func Writable(flag, path string) error {
	if path == "" {
		return nil
	}
	_, absent := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return Usage(fmt.Errorf("--%s: %w", flag, err))
	}
	if absent != nil {
		defer os.Remove(path)
	}
	return file.Close()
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
		var page bytes.Buffer
		err = errors.Join(err, r.WriteHTML(&page), os.WriteFile(o.HTML, page.Bytes(), 0o644))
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

func writeFirstPlot(path string, r report.Report) error {
	for _, section := range r.Sections {
		if len(section.Plots) > 0 {
			var image bytes.Buffer
			return errors.Join(section.Plots[0].WriteSVG(&image), os.WriteFile(path, image.Bytes(), 0o644))
		}
	}
	return errors.New("--svg: this report has no plot")
}

// CommandLine is a command as a report quotes it.
func CommandLine(name string, args []string) string {
	return strings.Join(append([]string{"lab", name}, args...), " ")
}
