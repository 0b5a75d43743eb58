package main

import (
	"os"
	"slices"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

// resultRecord is a line of `lab compare --json`.
type resultRecord struct {
	Kind       string  `json:"kind"` // result, first or curve
	Link       string  `json:"link"`
	Scheme     string  `json:"scheme"`
	Seed       uint64  `json:"seed"`
	Bytes      int     `json:"bytes"`
	DeadlineMS float64 `json:"deadline_ms"`
	IntervalMS float64 `json:"interval_ms"`
	Late       string  `json:"late"`
	Load       float64 `json:"load,omitempty"`
	RealTime   bool    `json:"real_time,omitempty"`
	pathsRecord
	experiment.Summary
}

func summarize(o experiment.Outcome, samples []experiment.Sample) experiment.Summary {
	return experiment.Summarize(samples, o.Size, o.Deadline)
}

func (m *methodFlags) record(kind string, o experiment.Outcome, samples []experiment.Sample) resultRecord {
	return resultRecord{
		Kind: kind, Link: o.Name, Scheme: o.Contender.Name, Seed: o.Profile.Seed, Bytes: o.Size, Late: m.late, Load: o.Load, RealTime: o.Contender.RealTime(),
		DeadlineMS: experiment.Milliseconds(o.Deadline), IntervalMS: experiment.Milliseconds(o.Interval), Summary: summarize(o, samples),
		pathsRecord: recordPaths(o.Scenario, experiment.Total(samples)),
	}
}

func (c *comparison) records(results []result) (records []resultRecord) {
	for _, r := range results {
		records = append(records, c.method.record("result", r.Outcome, r.Counted))
		if c.first {
			records = append(records, c.method.record("first", r.Outcome, r.First))
		}
		for _, point := range r.curve {
			records = append(records, c.method.record("curve", point, point.Counted))
		}
	}
	return records
}

// messageRecord is a line of --messages.
type messageRecord struct {
	Link     string   `json:"link"`
	Scheme   string   `json:"scheme"`
	Warm     bool     `json:"warm"`
	StartMS  float64  `json:"start_ms"`
	DelayMS  *float64 `json:"delay_ms"`
	OnTime   bool     `json:"on_time"`
	Possible bool     `json:"possible"`
	AirBytes int64    `json:"air_bytes"`
	Rounds   *int     `json:"recovery_rounds"`
	Load     float64  `json:"load,omitempty"`
	Busy     bool     `json:"busy,omitempty"`
	ToldMS   *float64 `json:"shed_told_ms,omitempty"`
	pathsRecord
}

func (c *comparison) writeMessages(results []result) error {
	if c.messages == "" {
		return nil
	}
	var records []messageRecord
	for _, r := range results {
		samples := slices.Concat(r.First, r.Counted)
		delays := experiment.Delays(samples)
		for i, m := range samples {
			record := messageRecord{
				Link: r.Name, Scheme: r.Contender.Name, Warm: i >= len(r.First), StartMS: experiment.Milliseconds(m.Start),
				DelayMS: stats.OrNull(delays[i]), OnTime: m.Arrived && m.Delay <= r.Deadline, Possible: m.Possible, AirBytes: m.Bytes,
				Load: r.Load, Busy: m.Busy, pathsRecord: recordPaths(r.Scenario, m.Traffic),
			}
			if m.Shed {
				record.ToldMS = stats.OrNull(experiment.Milliseconds(m.Told))
			}
			if m.Rounds >= 0 {
				record.Rounds = &m.Rounds
			}
			records = append(records, record)
		}
	}
	lines, err := cli.Lines(records)
	if err != nil {
		return err
	}
	return os.WriteFile(c.messages, lines, 0o644)
}
