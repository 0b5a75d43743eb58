package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/control"
)

// statusCommand shows the running agent, its warnings, and each peer's link, radio readings and counters. A peer
// with several paths, or with one that is metered or bound, also gets a row for each path. Like `send`, the
// command allows half a second for an agent that is just starting. JSON is the API's
// [status](api.md#get-v1status). `--watch` carries on through restarts of the agent, and with `--json` prints a
// line each second.
var statusCommand = command{
	name: "status", summary: "show the running agent, its peers and what it has learned", config: true, reports: true,
	examples: []string{"bcdir status --config rsu/agent.toml", "bcdir status --json | jq .policy.rounds"},
	define: func(flags *pflag.FlagSet) action {
		watch := flags.Bool("watch", false, "show the status again each second, until Ctrl-C")
		return func(ctx context.Context, sh *shell) error {
			c, err := sh.load()
			if err != nil {
				return err
			}
			if *watch {
				return watchStatus(ctx, sh, control.Client(c.Socket))
			}
			status, err := patiently(func() (agent.Status, error) { return control.Client(c.Socket).Status(ctx) })
			if err != nil {
				return err
			}
			return report(sh, status, formatStatus(status))
		}
	},
}

func formatStatus(s agent.Status) string {
	text := fmt.Sprintf("%s on %s, up %v, scheme %s\nLearned from %d rounds, %d of them saved\n\n",
		cmp.Or(s.Name, "bcdir"), s.Listen, time.Duration(s.UptimeS)*time.Second, s.Scheme, s.Policy.Rounds, s.Policy.SavedRounds)
	rows := []string{"PEER\tCONNECTED\tADDRESS\tRTT\tRATE\tLOSS\tSINR\tLOAD\tSENDING\tDELIVERED\tMISSED\tRECEIVED\tHEARD"}
	paths, notes := formatPaths(s)
	for _, p := range s.Peers {
		connected, link := formatLink(p.Connected, p.RTTMS, p.RateMbps, p.Loss)
		rows = append(rows, fmt.Sprintf("%s\t%s\t%s\t%s\t%s\t%s\t%d\t%d\t%d\t%d\t%s",
			p.Name, connected, cmp.Or(p.Address, "-"), link, reading(p.SINRDB, 1, " dB"), reading(p.Load, 100, "%"), p.Sending, p.Delivered, p.Missed, p.Received, formatHeard(p)))
		if p.Error != "" {
			notes = append(notes, p.Name+": "+p.Error)
		}
		if p.Shed > 0 {
			notes = append(notes, fmt.Sprintf("%s: %d of the missed objects were shed, because more was offered than the link carries", p.Name, p.Shed))
		}
		if p.BroadcastLoss != nil && *p.BroadcastLoss == 1 {
			notes = append(notes, p.Name+" heard none of the last broadcast, and is served by unicast")
		}
		if p.Malformed > 0 {
			notes = append(notes, fmt.Sprintf("%s: %d malformed packets were dropped", p.Name, p.Malformed))
		}
	}
	if len(s.Peers) == 0 {
		rows = []string{"No peers. Add one with bcdir peer add, or join a fleet."}
	}
	if f := s.Fleet; f != nil {
		notes = append(notes, fmt.Sprintf("Enrolled as the %s %s, with revocation list %d", f.Role, f.Name, f.Revocations))
		if f.CurrentRSU != "" {
			notes = append(notes, "The current roadside unit is "+f.CurrentRSU)
		}
	}
	if b := s.Broadcast; b != nil {
		notes = append(notes, fmt.Sprintf("By multicast the node has sent %.1f MB, and taken %.1f MB", float64(b.BytesSent)/1e6, float64(b.BytesReceived)/1e6))
		if b.Spoiled > 0 {
			notes = append(notes, fmt.Sprintf("%d broadcast parts did not match their hash at a peer, so a member may be sending false symbols", b.Spoiled))
		}
	}
	if s.Airtime > 0 {
		source := "an estimate that errs high, since the radio does not tell its transmit time"
		if s.AirtimeMeasured {
			source = "the radio's own count"
		}
		notes = append(notes, fmt.Sprintf("Airtime is limited to %.3g%%. The node has transmitted for %.2f s under a limit, by %s", 100*s.Airtime, s.AirtimeUsedS, source))
	}
	if s.RefusedHandshakes > 0 {
		notes = append(notes, fmt.Sprintf("%d attempts to connect with an unknown or revoked key were refused", s.RefusedHandshakes))
	}
	if s.DroppedLogLines > 0 {
		notes = append(notes, fmt.Sprintf("%d log lines were dropped while the log was blocked", s.DroppedLogLines))
	}
	for _, warning := range s.Warnings {
		notes = append(notes, "Warning: "+warning)
	}
	if text += table(rows) + paths; notes != nil {
		text += "\n"
	}
	for _, note := range notes {
		text += oneLine(note) + "\n"
	}
	return text
}

// formatLink returns the cell CONNECTED, and the cells RTT, RATE and LOSS.
func formatLink(connected bool, rttMS, rateMbps, loss float64) (yesOrNo, estimates string) {
	if !connected {
		return "no", "-\t-\t-"
	}
	return "yes", fmt.Sprintf("%s\t%.1f Mbit/s\t%.1f%%", formatDelay(&rttMS), rateMbps, 100*loss)
}

func formatHeard(p agent.PeerStatus) string {
	if p.LastHeardS == nil {
		return "never"
	}
	return fmt.Sprint(time.Duration(*p.LastHeardS)*time.Second, " ago")
}

func reading(value *float64, scale float64, unit string) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf("%.0f%s", *value*scale, unit)
}

// table lines up rows whose cells are separated by tabs.
func table(rows []string) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := strings.Split(row, "\t")
		for i := range cells {
			cells[i] = oneLine(cells[i])
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	w.Flush()
	return b.String()
}
