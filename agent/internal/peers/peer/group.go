package peer

import (
	"crypto/rand"
	"crypto/sha256"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
	"github.com/bcdir/bcdir/agent/internal/decide/cast"
	"github.com/bcdir/bcdir/agent/internal/decide/wire"
	"github.com/bcdir/bcdir/agent/internal/edges/task"
)

// loadInterval is how often a broadcast reads the channel's load.
const loadInterval = 100 * time.Millisecond

// Group is a node's multicast on one interface, and the loop that sends it.
type Group struct {
	// Bytes counts the packets sent, and Spoiled the parts that a peer put together from false symbols.
	Bytes, Spoiled atomic.Uint64

	node    *Node
	address *net.UDPAddr
	wake    chan struct{}

	mu     sync.Mutex // no other lock is taken under it
	sender *cast.Sender
	shared map[*Shared]bool
}

// Shared is one part that is being broadcast. Each peer's Attempt at that part joins it.
type Shared struct {
	group      *Group
	part       *cast.Part
	progress   *Progress
	dispatched int
}

// NewGroup starts to serve a multicast address. If that has a zone, only peers that
// are reached by the same interface can join. The rate is the link's nominal one.
func NewGroup(node *Node, address *net.UDPAddr, rate int64) *Group {
	g := &Group{node: node, address: address, wake: make(chan struct{}, 1), sender: cast.NewSender(float64(rate)), shared: map[*Shared]bool{}}
	node.Tasks.Go(g.loop)
	return g
}

func (g *Group) loop() {
	tasks, timer, buffer := g.node.Tasks, time.NewTimer(time.Hour), make([]byte, 0, cast.MaxPacket)
	defer timer.Stop()
	var c cast.Conditions
	for readAt := -loadInterval; tasks.Err() == nil; {
		now := tasks.Now()
		if now >= readAt+loadInterval {
			reading := g.node.Read(nil)
			c.Load, c.HasLoad, readAt = reading.Load, reading.HasLoad, now
		}
		wait, _ := g.node.Endpoint.AirtimeWait(g.address, 0)
		c.Ahead, c.AheadUntil = g.node.Channel.aheadOfBroadcast(now)
		c.ReadyAt = now + wait

		g.mu.Lock()
		g.sender.Conditions = c
		packet, wake, err := g.sender.Next(now, buffer)
		interval, _ := g.sender.Interval(now)
		due := g.sender.LatestDue()
		for s := range g.shared {
			s.report(s.part.Dispatched())
		}
		g.mu.Unlock()

		if packet != nil || err != nil {
			if err == nil { // if it fails, the peers hear nothing and unicast takes over
				err = g.node.Endpoint.WriteTo(packet, g.address)
				g.Bytes.Add(uint64(len(packet)))
				if due != cast.Never { // it goes ahead of the same object's unicasts, since it serves more
					g.node.Channel.claim(nil, now, due-1, interval)
				}
			}
			if err != nil && tasks.Err() == nil {
				g.node.Log.Noisy.Warn().Err(err).Msg("cannot broadcast")
			}
			continue
		}
		timer.Reset(min(wake-tasks.Now(), time.Hour))
		select {
		case <-g.wake:
		case <-timer.C:
		case <-tasks.Done():
		}
	}
}

// reach is how a peer stands on the group's link.
type reach struct {
	Capacity
	largest int // symbol
	bitrate int64
	unicast time.Duration
	minRTT  time.Duration
}

// reach returns false unless the peer listens for multicast, and answers on a free path by the group's interface.
func (g *Group) reach(p *Peer) (r reach, ok bool) {
	var best *Path
	p.mu.Lock()
	for _, path := range p.paths {
		address, _ := path.conn.RemoteAddr().(*net.UDPAddr)
		near := g.address.Zone == "" || path.device == g.address.Zone || address != nil && address.Zone == g.address.Zone
		if near && path.features&wire.FeatureBroadcast != 0 && path.takesBulk() && !path.route.Metered && path.conn.Confirmed() &&
			!path.Gone() && (best == nil || path.before(best)) {
			best = path
		}
	}
	p.mu.Unlock()
	if best == nil {
		return r, false
	}
	reading := g.node.Read(best.conn.RemoteAddr())
	r = reach{Capacity: best.Capacity(), bitrate: reading.Bitrate, minRTT: best.conn.Path().MinRTT}
	best.published.mu.Lock()
	r.largest = best.published.largest
	best.published.mu.Unlock()
	// A path measures only its share of the channel, so the driver's word counts for more.
	airtime := float64(r.Best) * cast.FullPacket / float64(r.SymbolSize+symbolOverhead)
	if r.bitrate > 0 {
		if airtime = float64(cast.Airtime(float64(r.bitrate)) + ackAirtime); reading.HasRetries {
			airtime /= 1 - min(reading.Retries, 0.75)
		}
	}
	r.unicast = time.Duration(airtime / (1 - r.Loss))
	return r, r.largest >= cast.LeastSymbol
}

const (
	// symbolOverhead is what a symbol's packet adds to it, from the FEC header to IP's.
	symbolOverhead = 78
	// ackAirtime is what a unicast frame's acknowledgements take: the MAC's, and its share of QUIC's.
	ackAirtime = 130 * time.Microsecond
)

// note needs the group's lock.
func (r *reach) note(p *Peer) *cast.Receiver {
	h := &p.hearing
	h.Unicast, h.Bitrate, h.MinRTT, h.RTT = r.unicast, r.bitrate, r.minRTT, r.RTT
	return h
}

// Audience is the peers that one broadcast can serve for less air than unicast, and what it can carry to them.
type Audience struct {
	Peers []*Peer
	reach reach // that of the worst in each respect
}

// Audience picks one from peers. It may be empty, and is if the group is nil.
func (g *Group) Audience(peers []*Peer) (a Audience) {
	if g == nil || len(peers) < 2 {
		return a
	}
	var receivers []*cast.Receiver
	now := g.node.Tasks.Now()
	for _, p := range peers {
		r, ok := g.reach(p)
		g.mu.Lock()
		if ok && !p.hearing.LeftOut(now) {
			if receivers, a.Peers = append(receivers, r.note(p)), append(a.Peers, p); len(a.Peers) == 1 {
				a.reach = r
			}
			a.reach.largest, a.reach.RTT, a.reach.Shared = min(a.reach.largest, r.largest), max(a.reach.RTT, r.RTT), a.reach.Shared || r.Shared
		}
		g.mu.Unlock()
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.sender.Pays(now, receivers) {
		return Audience{}
	}
	return a
}

// Capacity is what a broadcast to the audience can carry.
func (g *Group) Capacity(a *Audience) Capacity {
	now, loss := g.node.Tasks.Now(), 0.0
	g.mu.Lock()
	interval, measured := g.sender.Interval(now)
	for _, p := range a.Peers {
		own, _ := p.hearing.Loss()
		loss += min(own, 0.5) / float64(len(a.Peers))
	}
	g.mu.Unlock()
	if _, limit := g.node.Endpoint.AirtimeWait(g.address, a.reach.largest+cast.Overhead); limit > interval {
		interval, measured = limit, true
	}
	link := admit.Link{SymbolSize: a.reach.largest, Interval: interval, Loss: loss, Burst: a.reach.Burst, RTT: a.reach.RTT, Delay: a.reach.minRTT / 2}
	return Capacity{Link: link, Best: interval, Measured: measured, Shared: a.reach.Shared}
}

// Rate is the bit/s at which the group is paced.
func (g *Group) Rate() float64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	interval, _ := g.sender.Interval(g.node.Tasks.Now())
	return 8 * cast.FullPacket / interval.Seconds()
}

// Loss is the share of multicast that a peer misses, if that is known. The group may be nil.
func (g *Group) Loss(p *Peer) (loss float64, known bool) {
	if g == nil {
		return 0, false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return p.hearing.Loss()
}

// Share starts to broadcast one part under a new key, once the expected number of peers have
// joined it. Unless it is the whole object, it gets a hash of its own. Data must not change until End.
func (g *Group) Share(a *Audience, object *wire.Object, data []byte, due time.Duration, expected int, progress *Progress) *Shared {
	var group wire.Group
	if rand.Read(group.Key[:]); int64(len(data)) < object.Total {
		group.SHA256 = sha256.Sum256(data)
	}
	s := &Shared{group: g, part: cast.NewPart(data, a.reach.largest, group, due, object.Drops(), expected), progress: progress}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.shared[s] = true
	g.sender.Add(s.part)
	return s
}

func (s *Shared) report(dispatched int) {
	s.progress.Dispatched.Add(int64(dispatched - s.dispatched))
	s.progress.Arrived.Add(int64(dispatched - s.dispatched))
	s.dispatched = dispatched
}

// BytesEach is an equal share of what has been multicast for the part.
func (s *Shared) BytesEach() int {
	s.group.mu.Lock()
	defer s.group.mu.Unlock()
	return s.part.Bytes / max(s.part.Joined, 1)
}

// End stops the broadcast, and retires its key. Unicast takes over any peer that is left. It is harmless to repeat.
func (s *Shared) End() {
	s.group.mu.Lock()
	defer s.group.mu.Unlock()
	delete(s.group.shared, s)
	s.group.sender.Remove(s.part)
	task.Notify(s.group.wake)
}
