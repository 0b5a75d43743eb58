package field

import (
	"slices"
	"strings"
	"time"

	"github.com/bcdir/bcdir/internal/verdict"
	"github.com/bcdir/bcdir/lab/internal/report"
	"github.com/bcdir/bcdir/lab/internal/triallog"
)

// verdict says whether the deadline was met, and for each group that missed it, why and where.
func (s *Study) verdict() report.Section {
	var paragraphs []string
	messages, onTime := 0, 0
	for _, g := range slices.Concat(s.tasks...) {
		tally := verdict.Tally{Deadline: time.Duration(g.deadlineMS * float64(time.Millisecond))}
		for i, m := range g.messages {
			if messages++; m.OnTime {
				onTime++
			}
			log := ""
			if len(s.trials) > 1 {
				log = g.logs[i].Name
			}
			tally.Add(judged(m, log))
		}
		paragraphs = append(paragraphs, tally.Words(g.scheme+" ("+g.String()+")"))
	}
	return report.Section{Title: "Verdict", Text: strings.Join(slices.Insert(paragraphs, 0, verdict.Headline(onTime, messages)), "\n")}
}

func judged(m *triallog.Message, log string) verdict.Message {
	return verdict.Message{
		Log: log, Seq: m.Seq, AtMS: float64(m.At), Bytes: float64(m.Bytes), Peer: m.Peer,
		OnTime: m.OnTime, Arrived: m.Delay.Known(), Unconfirmed: m.Unconfirmed, Outage: m.Outage, Error: m.Error,
		RTTMS: float64(m.RTT), RateMbps: float64(m.Rate), Loss: float64(m.Loss), SINR: float64(m.SINR), Lat: float64(m.Lat), Lon: float64(m.Lon),
	}
}
