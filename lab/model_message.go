package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/lab/internal/model"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/stats"
	"github.com/bcdir/bcdir/radio/emu"
)

// messageFlags turn `lab model` from one block to a whole message.
type messageFlags struct {
	link         string
	size         cli.Size
	loss, target float64
	schemes      []string
	count        int
}

var (
	messageOnly = []string{"link", "size", "loss", "target", "scheme", "agent"}
	blockOnly   = []string{"deficit", "k", "r", "blocks", "symbol", "soft-deadline", "margins"}
	flatLinks   = []string{"near", "far", "harsh", "clean", "bulk"}
)

// actionRecord is a line of `lab model --size --json`.
type actionRecord struct {
	Role          string          `json:"role"` // cheapest, best if no action reaches the target, or given
	Scheme        string          `json:"scheme"`
	K             int             `json:"k"`
	R             int             `json:"r"`
	Margin        int             `json:"margin"`
	Bytes         int             `json:"bytes"`
	DeadlineMs    float64         `json:"deadline_ms"`
	Target        float64         `json:"target"`
	Bound         float64         `json:"bound"`
	OnTime        float64         `json:"on_time"`
	Overhead      float64         `json:"overhead"`
	Simulated     stats.Estimate  `json:"on_time_monte_carlo"`
	AgentOnTime   *stats.Estimate `json:"on_time_agent,omitempty"`
	AgentOverhead *stats.Estimate `json:"overhead_agent,omitempty"`
}

func (m *messageFlags) add(flags *pflag.FlagSet) {
	m.size = 100e3
	flags.Var(&m.size, "size", "size of a whole message; this flag and those below it ask about one")
	flags.StringVar(&m.link, "link", "", "take the link, size and deadline of "+strings.Join(flatLinks, ", "))
	flags.Float64Var(&m.loss, "loss", 0, "independent loss, from 0 to 0.9, in place of --alpha and --beta")
	flags.Float64Var(&m.target, "target", 0.99, "share on time that the cheapest redundancy must reach")
	flags.StringArrayVar(&m.schemes, "scheme", nil, "also forecast `fixed:K,R,M`; repeatable")
	flags.IntVar(&m.count, "agent", 0, "also send this many messages with the real agent, as lab compare does")
}

func (m *messageFlags) run(f modelFlags, flags *pflag.FlagSet, output cli.Output, args []string, stdout io.Writer) error {
	if i := slices.IndexFunc(blockOnly, flags.Changed); i >= 0 {
		return cli.Usage(fmt.Errorf("--%s is for one block: for a whole message, give its action as --scheme fixed:K,R,M", blockOnly[i]))
	}
	cli.Expect[actionRecord](&output)
	message, scenario, err := m.message(f, flags)
	if err := cmp.Or(err, cli.Within("target", m.target, 0.01, 0.9999), cli.Within("agent", m.count, 0, 100_000), output.Check(nil)); err != nil {
		return err
	}
	actions, err := m.actions()
	if err != nil {
		return err
	}
	analysis, bound := message.Analyse(), message.Bound()
	best, reached := analysis.Cheapest(m.target)
	var records []actionRecord
	for i, a := range append([]model.Action{best.Action}, actions...) {
		forecast := analysis.Forecast(a)
		r := actionRecord{
			Role: "given", Scheme: a.String(), K: a.K, R: a.R, Margin: a.Margin, Bytes: message.Size, DeadlineMs: experiment.Milliseconds(message.Deadline),
			Target: m.target, Bound: bound, OnTime: forecast.OnTime, Overhead: forecast.Overhead,
			Simulated: stats.Share(message.Simulate(a, f.runs, rand.New(rand.NewPCG(f.seed, 0))), f.runs),
		}
		if i == 0 {
			r.Role = map[bool]string{true: "cheapest", false: "best"}[reached]
		}
		if err := m.measure(&r, scenario); err != nil {
			return err
		}
		records = append(records, r)
	}
	return cli.Write(output, stdout, records, report.Report{
		Title: "A whole message", Command: cli.CommandLine("model", args), Sections: []report.Section{messageSection(message, records)},
	})
}

// message returns what the flags describe, for the model and for the emulator.
func (m *messageFlags) message(f modelFlags, flags *pflag.FlagSet) (message model.Message, s experiment.Scenario, err error) {
	chain := flags.Changed("alpha") || flags.Changed("beta")
	if chain && flags.Changed("loss") {
		return message, s, cli.Usage(errors.New("give --loss for independent loss, or --alpha and --beta for bursts, but not both"))
	}
	if err := cmp.Or(cli.Within("loss", m.loss, 0, 0.9), cli.Within("size", m.size, contender.MinSize, model.MaxMessage)); err != nil {
		return message, s, err
	}
	message = model.Message{Channel: f.channel, Rate: float64(f.rate), RTT: f.rtt, Deadline: f.deadline, Size: int(m.size)}
	inMs := func() float64 { return experiment.Milliseconds(model.SymbolTime(message.Rate)) }
	if m.link != "" {
		if !slices.Contains(flatLinks, m.link) {
			return message, s, cli.Usage(fmt.Errorf("--link is %q: the model takes only the flat links %s; for others use lab compare", m.link, strings.Join(flatLinks, ", ")))
		}
		if s, err = experiment.Named(m.link); err != nil {
			return message, s, err
		}
		phase := s.Profile.Phases[0]
		message = model.Message{Channel: independent(phase.Loss), Rate: float64(phase.Rate), RTT: s.Profile.RTT, Deadline: s.Deadline, Size: s.Size}
		override(flags, "rate", &message.Rate, float64(f.rate))
		override(flags, "rtt", &message.RTT, f.rtt)
		override(flags, "deadline", &message.Deadline, f.deadline)
		override(flags, "size", &message.Size, int(m.size))
		if phase.Alpha > 0 {
			message.Channel = model.Channel{Alpha: phase.Alpha, Beta: phase.Beta}.Every(inMs())
		} else if chain {
			message.Channel = f.channel
		}
		override(flags, "alpha", &message.Alpha, f.channel.Alpha)
		override(flags, "beta", &message.Beta, f.channel.Beta)
	}
	if flags.Changed("loss") {
		message.Channel = independent(m.loss)
	}

	phase := emu.Phase{Rate: int64(message.Rate), Loss: message.Loss()}
	if message.Alpha+message.Beta < 1-1e-9 {
		byMs := message.Every(1 / inMs())
		phase.Loss, phase.Alpha, phase.Beta = 0, byMs.Alpha, byMs.Beta
	}
	profile := emu.Profile{RTT: message.RTT, Phases: []emu.Phase{phase}, Seed: f.seed}
	return message, experiment.Scenario{Name: cmp.Or(m.link, "custom"), Profile: profile, Size: message.Size, Deadline: message.Deadline}, nil
}

func independent(loss float64) model.Channel { return model.Channel{Alpha: loss, Beta: 1 - loss} }

func (m *messageFlags) actions() (actions []model.Action, err error) {
	for _, scheme := range m.schemes {
		var a model.Action
		if _, err := fmt.Sscanf(scheme, "fixed:%d,%d,%d", &a.K, &a.R, &a.Margin); err != nil || a.String() != scheme {
			return nil, cli.Usage(fmt.Errorf("--scheme is %q: the model takes only fixed:K,R,M, as in fixed:40,10,4", scheme))
		}
		if err := agent.CheckScheme(scheme); err != nil {
			return nil, cli.Usage(err)
		}
		actions = append(actions, a)
	}
	return actions, nil
}

// measure adds what the real agent achieves, if that is asked for.
func (m *messageFlags) measure(r *actionRecord, s experiment.Scenario) error {
	if m.count == 0 {
		return nil
	}
	c, err := contender.Parse(r.Scheme)
	if err != nil {
		return err
	}
	o, err := experiment.Cell{Scenario: s, Contender: c, Warm: 20, Count: m.count, Repeats: 1, Interval: s.Interval()}.Run()
	summary := experiment.Summarize(o.Counted, s.Size, s.Deadline)
	r.AgentOnTime, r.AgentOverhead = &summary.OnTime, &summary.Overhead
	return err
}

func messageSection(m model.Message, records []actionRecord) report.Section {
	first := records[0]
	text := fmt.Sprintf("A perfect sender has %.1f%% on time, and no scheme has more.\n", 100*first.Bound)
	switch target := fmt.Sprintf("%.4g%%", 100*first.Target); {
	case first.Role == "cheapest":
		text += fmt.Sprintf("The cheapest redundancy that reaches %s is K %d, R %d and margin %d, at an overhead of %.1f%%.", target, first.K, first.R, first.Margin, 100*first.Overhead)
	case first.Bound >= first.Target:
		text += fmt.Sprintf("No fixed redundancy reaches %s. The default scheme does not wait for NACKs, so try it with lab compare.", target)
	default:
		text += fmt.Sprintf("So no redundancy reaches %s. That takes a longer deadline, a smaller message or a better link.", target)
	}
	table := report.Table{Head: []string{"Scheme", "Role", "On time %", "Monte Carlo", "Overhead %"}}
	if first.AgentOnTime != nil {
		table.Head = append(table.Head, "Agent on time %", "Agent overhead %")
	}
	for _, r := range records {
		row := []string{r.Scheme, r.Role, fmt.Sprintf("%.1f", 100*r.OnTime), r.Simulated.Times(100).Text(1), fmt.Sprintf("%.1f", 100*r.Overhead)}
		if r.AgentOnTime != nil {
			row = append(row, r.AgentOnTime.Times(100).Text(1), r.AgentOverhead.Times(100).Text(1))
		}
		table.Rows = append(table.Rows, row)
	}
	return report.Section{
		Title: fmt.Sprintf("%v within %v, at %v, an RTT of %v and %.1f%% loss", cli.Size(m.Size), m.Deadline, cli.Rate(m.Rate), m.RTT.Round(time.Microsecond), 100*m.Loss()),
		Text:  text, Tables: []report.Table{table},
	}
}
