package metrics

import (
	"fmt"
	"slices"

	"github.com/bcdir/bcdir/agent"
)

// pathMetrics have a sample for each path. An estimate has one only while the path is connected.
var pathMetrics = []struct {
	name, help string
	estimate   bool
	value      func(agent.PathStatus) float64
}{
	{"connected", "1 while the peer answers on the path.", false, func(p agent.PathStatus) float64 { return indicator(p.Connected) }},
	{"rtt_seconds", "Smoothed round-trip time.", true, func(p agent.PathStatus) float64 { return p.RTTMS / 1e3 }},
	{"rate_bits_per_second", "Estimated rate towards the peer.", true, func(p agent.PathStatus) float64 { return p.RateMbps * 1e6 }},
	{"loss_ratio", "Estimated share of symbols lost towards the peer.", true, func(p agent.PathStatus) float64 { return p.Loss }},
	{"sent_bytes_total", "UDP payload sent on the present connection.", false, func(p agent.PathStatus) float64 { return float64(p.BytesSent) }},
	{"received_bytes_total", "UDP payload received on the present connection.", false, func(p agent.PathStatus) float64 { return float64(p.BytesReceived) }},
}

func (w *writer) paths(peers []agent.PeerStatus) {
	for _, m := range pathMetrics {
		w.family("path_"+m.name, m.help)
		for _, p := range peers {
			var seen []string // a scraper refuses a page on which two samples have the same labels
			for _, path := range p.Paths {
				labels := fmt.Sprintf(`{peer="%s",address="%s",interface="%s",metered="%t"}`, escape(p.Name), escape(path.Address), escape(path.Interface), path.Metered)
				if (path.Connected || !m.estimate) && !slices.Contains(seen, labels) {
					seen = append(seen, labels)
					w.sample("path_"+m.name+labels, m.value(path))
				}
			}
		}
	}
}

func (w *writer) metered(m *agent.MeteredStatus) {
	if m == nil {
		return
	}
	w.family("metered_bytes", "IP bytes on the metered paths that the node dials, in this day or month by UTC.")
	w.sample(`metered_bytes{period="day"}`, float64(m.DayBytes))
	w.sample(`metered_bytes{period="month"}`, float64(m.MonthBytes))
	w.family("metered_cap_bytes", "The cap on the metered bytes, if there is one.")
	if m.DailyCap > 0 {
		w.sample(`metered_cap_bytes{period="day"}`, float64(m.DailyCap))
	}
	if m.MonthlyCap > 0 {
		w.sample(`metered_cap_bytes{period="month"}`, float64(m.MonthlyCap))
	}
	w.single("metered_capped", "1 while a cap keeps the metered paths closed.", indicator(m.Capped))
}

func indicator(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
