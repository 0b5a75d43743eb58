// Package metrics writes a node's status in Prometheus's text format, version 0.0.4.
package metrics

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/internal/text"
)

// Handler answers with the status of the moment.
func Handler(version string, status func() agent.Status) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = w.Write([]byte(page(version, status()))) // the client has gone
		writeProcess(w)
	})
}

// peerMetrics have a sample for each peer whose value is known.
var peerMetrics = []struct {
	name, help string
	value      func(agent.PeerStatus) *float64
}{
	{"connected", "1 while there is a connection on which the peer answers.", func(p agent.PeerStatus) *float64 { return new(indicator(p.Connected)) }},
	{"last_heard_seconds", "Time since the peer was last heard.", func(p agent.PeerStatus) *float64 { return p.LastHeardS }},
	{"rtt_seconds", "Smoothed round-trip time.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.RTTMS/1e3) }},
	{"rate_bits_per_second", "Estimated rate towards the peer.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.RateMbps*1e6) }},
	{"loss_ratio", "Estimated share of symbols lost towards the peer.", func(p agent.PeerStatus) *float64 { return ifConnected(p, p.Loss) }},
	{"sinr_decibels", "The radio's SINR.", func(p agent.PeerStatus) *float64 { return p.SINRDB }},
	{"broadcast_loss_ratio", "The share of multicast that the peer misses.", func(p agent.PeerStatus) *float64 { return p.BroadcastLoss }},
	{"load_ratio", "Busy share of the channel.", func(p agent.PeerStatus) *float64 { return p.Load }},
	{"sending_objects", "Objects under way.", func(p agent.PeerStatus) *float64 { return new(float64(p.Sending)) }},
	{"sent_bytes_total", "UDP payload sent on the present connections.", func(p agent.PeerStatus) *float64 { return new(float64(p.BytesSent)) }},
	{"received_bytes_total", "UDP payload received on the present connections.", func(p agent.PeerStatus) *float64 { return new(float64(p.BytesReceived)) }},
	{"delivered_objects_total", "Objects that the peer confirmed.", func(p agent.PeerStatus) *float64 { return new(float64(p.Delivered)) }},
	{"missed_deadlines_total", "Objects that missed their deadline.", func(p agent.PeerStatus) *float64 { return new(float64(p.Missed)) }},
	{"shed_objects_total", "Missed objects that were shed under overload.", func(p agent.PeerStatus) *float64 { return new(float64(p.Shed)) }},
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

func writeFloat(w io.Writer, name string, value float64) { fmt.Fprintf(w, "%s %g\n", name, value) }

// writer builds a page.
type writer struct{ strings.Builder }

func (w *writer) family(name, help string) {
	kind := "gauge"
	if strings.HasSuffix(name, "_total") {
		kind = "counter"
	}
	fmt.Fprintf(w, "# HELP bcdir_%s %s\n# TYPE bcdir_%[1]s %[3]s\n", name, help, kind)
}

func (w *writer) sample(name string, value float64) { writeFloat(w, "bcdir_"+name, value) }

func (w *writer) single(name, help string, value float64) {
	w.family(name, help)
	w.sample(name, value)
}

func page(version string, s agent.Status) string {
	var w writer
	w.family("info", "The node's name, version and default scheme.")
	w.sample(fmt.Sprintf(`info{name="%s",version="%s",scheme="%s"}`, escape(s.Name), escape(version), escape(s.Scheme)), 1)
	w.single("uptime_seconds", "Time since the agent started.", s.UptimeS)
	w.single("warnings", "Faults that the node is working around.", float64(len(s.Warnings)))
	w.family("warning", "1 for each fault that the node is working around, with its cause.")
	var causes []string
	for _, warning := range s.Warnings {
		if cause := escape(warning); !slices.Contains(causes, cause) {
			causes = append(causes, cause)
			w.sample(`warning{cause="`+cause+`"}`, 1)
		}
	}
	w.single("airtime_limit_ratio", "Share of time for which the node may transmit; 0 is no limit.", s.Airtime)
	w.single("airtime_used_seconds", "Time for which the node has transmitted under a limit.", s.AirtimeUsedS)
	w.single("policy_rounds", "Outcomes learned from.", float64(s.Policy.Rounds))
	w.single("policy_saved_rounds", "Outcomes learned from that would survive a power cut.", float64(s.Policy.SavedRounds))
	w.single("refused_handshakes_total", "Attempts to connect with an unknown key.", float64(s.RefusedHandshakes))
	w.single("dropped_log_lines_total", "Log lines dropped while the log was blocked.", float64(s.DroppedLogLines))
	w.family("peer_error", "1 for a peer that is not connected, with the cause.")
	for _, p := range s.Peers {
		if p.Error != "" {
			w.sample(fmt.Sprintf(`peer_error{peer="%s",cause="%s"}`, escape(p.Name), escape(p.Error)), 1)
		}
	}
	for _, m := range peerMetrics {
		w.family("peer_"+m.name, m.help)
		for _, p := range s.Peers {
			if value := m.value(p); value != nil {
				w.sample(fmt.Sprintf(`peer_%s{peer="%s"}`, m.name, escape(p.Name)), *value)
			}
		}
	}
	if b := s.Broadcast; b != nil {
		w.single("broadcast_sent_bytes_total", "UDP payload of the symbols sent by multicast.", float64(b.BytesSent))
		w.single("broadcast_received_bytes_total", "UDP payload of the symbols taken from multicast.", float64(b.BytesReceived))
		w.single("broadcast_spoiled_parts_total", "Broadcast parts that did not match their hash at a peer.", float64(b.Spoiled))
	}
	w.paths(s.Peers)
	w.metered(s.Metered)
	return w.String()
}
