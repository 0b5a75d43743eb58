// Package report lays out any command's tables and plots, as text or as one
// HTML file that needs no network and no script.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/bcdir/bcdir/internal/text"
)

// Report is a page of sections. All its strings are plain text.
type Report struct {
	Title    string
	Command  string // what made it
	Text     string // in HTML only
	Sections []Section
}

// Section is a heading, a paragraph, and then tables and plots.
type Section struct {
	Title, Text string
	Tables      []Table
	Plots       []Plot
}

// Table has a name in its first column, and figures in the others.
type Table struct {
	Caption string
	Head    []string
	Rows    [][]string
}

// WriteText writes the sections that have more than plots to show.
func (r Report) WriteText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, s := range r.Sections {
		if len(s.Tables) == 0 && len(s.Plots) > 0 {
			continue
		}
		fmt.Fprintf(out, "%s\n\n", strings.TrimSpace(plain(s.Title)+"\n"+plain(s.Text)))
		for _, t := range s.Tables {
			if t.Caption != "" {
				fmt.Fprintln(out, plain(t.Caption))
			}
			for _, row := range append([][]string{t.Head}, t.Rows...) {
				cells := make([]string, len(row))
				for i, cell := range row {
					cells[i] = text.Printable(cell)
				}
				fmt.Fprintln(out, strings.Join(cells, "\t"))
			}
			fmt.Fprintln(out)
		}
	}
	return out.Flush()
}

// plain keeps a name from a file from steering the terminal.
func plain(paragraph string) string {
	lines := strings.Split(paragraph, "\n")
	for i := range lines {
		lines[i] = text.Printable(lines[i])
	}
	return strings.Join(lines, "\n")
}

//go:embed page.html
var page string

// IsPage reports whether head is the start of what WriteHTML writes, or wrote in an earlier release.
func IsPage(head string) bool {
	return strings.HasPrefix(head, "<!doctype html>\n") && strings.Contains(head, "\nfigure.wide { grid-column: 1 / -1 }\n")
}

// IsPlot reports whether head is the start of what WriteSVG writes.
func IsPlot(head string) bool {
	return strings.HasPrefix(head, `<svg width="`) && strings.Contains(head, "\n"+`<g transform="scale(1, -1) translate(0, -`)
}

// WriteHTML writes the whole report. Series of one name look alike in every plot.
func (r Report) WriteHTML(w io.Writer) error {
	looks := palette{}
	t, err := template.New("page").Funcs(template.FuncMap{"figure": looks.figure}).Parse(page)
	if err != nil {
		return err
	}
	return t.Execute(w, r)
}
