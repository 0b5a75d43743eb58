package main

import (
	"fmt"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/convoy"
	"github.com/bcdir/bcdir/lab/internal/report"
)

// broadcastRecord is a JSON line of lab broadcast. Its figures are means over the seeds, for one image or tile.
type broadcastRecord struct {
	Case     string `json:"case"`
	Link     string `json:"link"`
	Vehicles int    `json:"vehicles"`
	By       string `json:"by"`
	Bytes    int64  `json:"bytes"`
	Seed     uint64 `json:"seed"`
	Seeds    int    `json:"seeds"`

	Served    int     `json:"served"`
	Wanted    int     `json:"wanted"`
	Sent      float64 `json:"sent"`
	SentMost  float64 `json:"sent_most"`
	Multicast float64 `json:"multicast"`
	Feedback  float64 `json:"feedback_packets"`
	TimeS     float64 `json:"time_s"`
	AirtimeS  float64 `json:"airtime_s"`
	InRangeS  float64 `json:"in_range_s,omitempty"`
	Passes    float64 `json:"passes,omitempty"`
}

func (row broadcastRow) by() string {
	if row.plan.Broadcast {
		return "broadcast"
	}
	return "unicast"
}

func (row broadcastRow) record() broadcastRecord {
	mean := func(of func(convoy.Outcome) float64) (sum float64) {
		for _, o := range row.outcomes {
			sum += of(o)
		}
		return sum / float64(len(row.outcomes))
	}
	r := broadcastRecord{
		Case: row.kind.name, Link: row.link, Vehicles: row.plan.Vehicles, By: row.by(), Bytes: row.plan.Size, Seed: row.plan.Seed, Seeds: len(row.outcomes),
		Sent:      mean(func(o convoy.Outcome) float64 { return o.Sent }),
		Multicast: mean(func(o convoy.Outcome) float64 { return o.Multicast }),
		Feedback:  mean(func(o convoy.Outcome) float64 { return o.Feedback }),
		TimeS:     mean(func(o convoy.Outcome) float64 { return o.Time.Seconds() }),
		AirtimeS:  mean(func(o convoy.Outcome) float64 { return o.Airtime.Seconds() }),
		InRangeS:  mean(func(o convoy.Outcome) float64 { return o.InRange.Seconds() }),
		Passes:    mean(func(o convoy.Outcome) float64 { return o.Passes }),
	}
	for _, o := range row.outcomes {
		r.Served, r.Wanted, r.SentMost = r.Served+o.Served, r.Wanted+o.Wanted, max(r.SentMost, o.Sent)
	}
	return r
}

// describeBroadcast gives each case a section.
func describeBroadcast(rows []broadcastRow) (records []broadcastRecord, sections []report.Section) {
	for i, row := range rows {
		r := row.record()
		head := []string{"link", "vehicles", "by", "served", "sent", "at most", "multicast", "packets back", "time", "airtime"}
		cells := []string{
			r.Link, fmt.Sprint(r.Vehicles), r.By, fmt.Sprintf("%.1f%%", 100*float64(r.Served)/float64(r.Wanted)),
			fmt.Sprintf("%.3f", r.Sent), fmt.Sprintf("%.3f", r.SentMost), fmt.Sprintf("%.0f%%", 100*r.Multicast),
			fmt.Sprintf("%.1f", r.Feedback), fmt.Sprintf("%.4g s", r.TimeS), fmt.Sprintf("%.4g s", r.AirtimeS),
		}
		if r.Passes > 0 {
			head, cells = append(head, "in range", "passes"), append(cells, fmt.Sprintf("%.1f s", r.InRangeS), fmt.Sprintf("%.2f", r.Passes))
		}
		if i == 0 || row.kind != rows[i-1].kind {
			text := fmt.Sprintf("Sent is all the RSU's UDP payload, over the %v. Packets back are from each vehicle.", cli.Size(r.Bytes))
			sections = append(sections, report.Section{Title: row.kind.title, Text: text, Tables: []report.Table{{Head: head}}})
		}
		table := &sections[len(sections)-1].Tables[0]
		records, table.Rows = append(records, r), append(table.Rows, cells)
	}
	return records, sections
}
