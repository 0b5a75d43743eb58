package contender

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"
)

// latencyKnob is in ms. Zero leaves the program's own default.
var latencyKnob = knob{name: "latency", high: 30_000, whole: true, ofSlack: true, tries: []float64{0, 0.95, 0.9, 0.8, 0.6, 0.4, 0.2}}

// fillKnob is the ms between small packets that follow an object. Both protocols
// are made for a stream that never pauses, and notice a loss by the packet after it.
var fillKnob = knob{name: "fill", high: 1000, whole: true, tries: []float64{5, 0, 2, 10}}

var srtFamily = family{
	name: "srt", label: "srt", programs: []string{"srt-live-transmit"},
	knobs: []knob{latencyKnob, fillKnob, {name: "pace", high: 1000, ofRate: true, tries: []float64{0, 1, 0.9}}},
	build: func(v []float64) Contender {
		const header = 16
		options := fmt.Sprintf("payloadsize=%d", udpPayload-header)
		if v[0] > 0 {
			options += fmt.Sprintf("&latency=%.0f", v[0])
		}
		if v[2] > 0 {
			options += fmt.Sprintf("&maxbw=%.0f", v[2]*1e6/8)
		}
		return Contender{Drops: true, program: videoProgram{
			payload: udpPayload - header, fill: time.Duration(v[1]) * time.Millisecond,
			sender: func(in, to string) []string {
				return []string{"srt-live-transmit", "-q", "-loglevel:error", "udp://" + in + "?rcvbuf=4194304", "srt://" + to + "?mode=caller&" + options}
			},
			receiver: func(listen, out string) []string {
				return []string{"srt-live-transmit", "-q", "-loglevel:error", "srt://" + listen + "?mode=listener&" + options, "udp://" + out}
			},
		}}
	},
}

var ristFamily = family{
	name: "rist", label: "rist", programs: []string{"ristsender", "ristreceiver"},
	knobs: []knob{
		latencyKnob, fillKnob,
		{name: "reorder", high: 1000, whole: true, tries: []float64{1, 5, 25}},
		{name: "rtt", low: 1, high: 1000, whole: true, tries: []float64{10, 3, 25, 50}},
	},
	build: func(v []float64) Contender {
		const headers = 28 // GRE and RTP
		options := fmt.Sprintf("?congestion-control=0&reorder-buffer=%.0f&rtt-min=%.0f", v[2], v[3])
		if v[0] > 0 {
			options += fmt.Sprintf("&buffer=%.0f", v[0])
		}
		return Contender{Drops: true, program: videoProgram{
			payload: udpPayload - headers, fill: time.Duration(v[1]) * time.Millisecond,
			sender: func(in, to string) []string {
				return []string{"ristsender", "-v", "3", "-S", "0", "-i", "udp://@" + in, "-o", "rist://" + to + options}
			},
			receiver: func(listen, out string) []string {
				return []string{"ristreceiver", "-v", "3", "-S", "0", "-i", "rist://@" + listen + options, "-o", "udp://" + out}
			},
		}}
	},
}

// videoProgram is a pair of programs that carry UDP datagrams with a fixed latency.
type videoProgram struct {
	payload          int // of a datagram that fills a packet
	fill             time.Duration
	sender, receiver func(input, output string) (commandLine []string)
}

func (v videoProgram) start(p *processPair, deliver func([]byte)) (carry, error) {
	sink, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	_ = sink.SetReadBuffer(MaxSize) // a smaller one still works
	context.AfterFunc(p.ctx, func() { _ = sink.Close() })
	p.workers.Go(func() {
		var objects reassembly
		buffer := make([]byte, mtu)
		for n, err := sink.Read(buffer); err == nil; n, err = sink.Read(buffer) {
			if object := objects.add(buffer[:n]); object != nil {
				deliver(object)
			}
		}
	})
	listen, err := launchAtFreeAddress(p, v.receiver, sink.LocalAddr().String())
	if err != nil {
		return nil, err
	}
	relay, err := p.relayTo(listen, 0)
	if err != nil {
		return nil, err
	}
	input, err := launchAtFreeAddress(p, v.sender, relay)
	if err != nil {
		return nil, err
	}
	source, err := net.Dial("udp", input)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(p.ctx, func() { _ = source.Close() })
	s := &videoSource{videoProgram: v, socket: source}
	if v.fill > 0 {
		p.workers.Go(func() { s.keepFilling(p.ctx) })
	}
	return s.send, nil
}

func launchAtFreeAddress(p *processPair, commandLine func(input, output string) []string, output string) (input string, err error) {
	if input, err = freeAddress(); err != nil {
		return "", err
	}
	words := commandLine(input, output)
	return input, p.launch(p.command(words[0], words[1:]...))
}

// videoSource feeds the sending program. A write fails only while that program is
// not listening, which loses the datagram as it would a camera's.
type videoSource struct {
	videoProgram
	socket net.Conn

	mu        sync.Mutex // held while an object is written
	fillUntil time.Time
}

// send returns at the deadline, since the program never says what became of an object.
func (s *videoSource) send(ctx context.Context, object []byte, m Message) (Result, error) {
	due := time.Now().Add(m.Deadline)
	s.mu.Lock()
	s.fillUntil = due
	for i, fragment := range fragments(m.Seq, object, s.payload) {
		if _, _ = s.socket.Write(fragment); i%16 == 15 {
			time.Sleep(500 * time.Microsecond) // so that the program's socket does not overflow
		}
	}
	s.mu.Unlock()
	select {
	case <-time.After(time.Until(due)):
	case <-ctx.Done():
	}
	return Result{Rounds: Uncounted}, nil
}

func (s *videoSource) keepFilling(ctx context.Context) {
	for ; ctx.Err() == nil; time.Sleep(s.fill) {
		s.mu.Lock()
		if time.Now().Before(s.fillUntil) {
			_, _ = s.socket.Write([]byte{0})
		}
		s.mu.Unlock()
	}
}
