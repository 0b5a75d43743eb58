// Package metrics writes a node's status in Prometheus's text format, version 0.0.4.
package metrics

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	vm "github.com/VictoriaMetrics/metrics"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/internal/text"
)

// Handler answers with the status of the moment.
func Handler(version string, status func() agent.Status) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = w.Write([]byte(page(version, status()))) // the client has gone
		vm.WriteProcessMetrics(w)
	})
}

// peerMetrics have a sample for each peer whose value is known.
var peerMetrics = []struct {
	name, help string
	value      func(agent.PeerStatus) *float64
}{
	{"connected", "1 while there is a connection on which the peer answers.", func(p agent.PeerStatus) *float64 {
		if p.Connected {
			return new(1.0)
		}
		return new(0.0)
	}},
	{"last_heard_seconds", "Time since the peer was last heard.", func(p agent.PeerStatus) *float64 { return p.LastHeardS }},
	{"rtt_seconds", "Smoothed round-trip time.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.RTTMS/1e3) }},
	{"rate_bits_per_second", "Estimated rate towards the peer.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.RateMbps*1e6) }},
	{"loss_ratio", "Estimated share of symbols lost towards the peer.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.Loss) }},
	{"sinr_decibels", "The radio's SINR.", func(p agent.PeerStatus) *float64 { return p.SINRDB }},
	{"load_ratio", "Busy share of the channel.", func(p agent.PeerStatus) *float64 { return p.Load }},
	{"sending_objects", "Objects under way.", func(p agent.PeerStatus) *float64 { return new(float64(p.Sending)) }},
	{"sent_bytes_total", "UDP payload sent on the present connections.", func(p agent.PeerStatus) *float64 { return new(float64(p.BytesSent)) }},
	{"received_bytes_total", "UDP payload received on the present connections.", func(p agent.PeerStatus) *float64 { return new(float64(p.BytesReceived)) }},
	{"delivered_objects_total", "Objects that the peer confirmed.", func(p agent.PeerStatus) *float64 { return new(float64(p.Delivered)) }},
	{"missed_deadlines_total", "Objects that missed their deadline.", func(p agent.PeerStatus) *float64 { return new(float64(p.Missed)) }},
	{"shed_objects_total", "Of those, the objects that were shed under overload.", func(p agent.PeerStatus) *float64 { return new(float64(p.Shed)) }},
	{"received_objects_total", "Objects taken from the peer.", func(p agent.PeerStatus) *float64 { return new(float64(p.Received)) }},
	{"malformed_packets_total", "Packets dropped as malformed.", func(p agent.PeerStatus) *float64 { return new(float64(p.Malformed)) }},
}

func ifConnected(p agent.PeerStatus, value float64) *float64 {
	if !p.Connected {
		return nil
	}
	return &value
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// escape makes any words a label's value.
func escape(value string) string { return escaper.Replace(text.Printable(value)) }

func page(version string, s agent.Status) string {
	var b strings.Builder
	family := func(name, help string) {
		kind := "gauge"
		if strings.HasSuffix(name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(&b, "# HELP bcdir_%s %s\n# TYPE bcdir_%[1]s %[3]s\n", name, help, kind)
	}
	sample := func(name string, value float64) { vm.WriteGaugeFloat64(&b, "bcdir_"+name, value) }
	single := func(name, help string, value float64) {
		family(name, help)
		sample(name, value)
	}
	family("info", "The node's name, version and default scheme.")
	sample(fmt.Sprintf(`info{name="%s",version="%s",scheme="%s"}`, escape(s.Name), escape(version), escape(s.Scheme)), 1)
	single("uptime_seconds", "Time since the agent started.", s.UptimeS)
	single("warnings", "Faults that the node is working around.", float64(len(s.Warnings)))
	family("warning", "1 for each of those faults, with its cause.")
	var causes []string
	for _, warning := range s.Warnings {
		if cause := escape(warning); !slices.Contains(causes, cause) {
			causes = append(causes, cause)
			sample(`warning{cause="`+cause+`"}`, 1)
		}
	}
	single("airtime_limit_ratio", "Share of time for which the node may transmit; 0 is no limit.", s.Airtime)
	single("policy_rounds", "Outcomes learned from.", float64(s.Policy.Rounds))
	single("policy_saved_rounds", "Those that would survive a power cut.", float64(s.Policy.SavedRounds))
	single("refused_handshakes_total", "Attempts to connect with an unknown key.", float64(s.RefusedHandshakes))
	single("dropped_log_lines_total", "Log lines dropped while the log was blocked.", float64(s.DroppedLogLines))
	family("peer_error", "1 for a peer that is not connected, with the cause.")
	for _, p := range s.Peers {
		if p.Error != "" {
			sample(fmt.Sprintf(`peer_error{peer="%s",cause="%s"}`, escape(p.Name), escape(p.Error)), 1)
		}
	}
	for _, m := range peerMetrics {
		family("peer_"+m.name, m.help)
		for _, p := range s.Peers {
			if value := m.value(p); value != nil {
				sample(fmt.Sprintf(`peer_%s{peer="%s"}`, m.name, escape(p.Name)), *value)
			}
		}
	}
	return b.String()
}
