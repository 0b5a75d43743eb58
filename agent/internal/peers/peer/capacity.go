package peer

import (
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/decide/admit"
)

// Capacity is what a path or a bond can carry.
type Capacity struct {
	admit.Link
	// Best, Measured and Stalled are as in dir.Path.
	Best              time.Duration
	Measured, Stalled bool
	// Shared says that the peer is on the node's own radio channel.
	Shared bool
	// SeenLoss is the share of symbols lost of late. Unlike Loss, it assumes none at first.
	SeenLoss float64
}

// published is a path's capacity when its loop last ran.
type published struct {
	mu sync.Mutex
	Capacity
	spare   bool
	largest int           // symbol
	drained time.Duration // when the bottleneck will have passed what was sent by then
}

func (p *Path) publish(s *sender) {
	e, c := p.estimate, &p.published
	if e.Held || e.Window > 0 {
		e.Interval = e.Best // in its turn a sender has the whole channel
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.spare = p.spare(); c.spare {
		return
	}
	losses := s.Losses(p.estimate)
	c.largest, c.drained = p.largest, p.peer.node.Tasks.Now()+e.Backlog
	c.Capacity = Capacity{admit.Link{
		SymbolSize: s.sizeOn(p), Interval: e.Interval, Loss: losses.Channel.Loss, Burst: losses.Channel.Burst,
		Scatter: e.Scatter, RTT: e.RTT, Delay: e.MinRTT / 2,
	}, e.Best, e.Measured, e.Stalled, p.onChannel(), losses.Seen}
}

// Capacity is what the path could carry when its loop last ran. It is stalled if it is not used.
func (p *Path) Capacity() Capacity {
	p.published.mu.Lock()
	defer p.published.mu.Unlock()
	c := p.published.Capacity
	c.Delay += max(p.published.drained-p.peer.node.Tasks.Now(), 0)
	c.Stalled = c.Stalled || p.published.spare
	return c
}

// Capacity is what the paths could carry together within a time. It is stalled if there are none.
func (b *Bond) Capacity(within time.Duration) Capacity {
	b.peer.mu.Lock()
	defer b.peer.mu.Unlock()
	sum := Capacity{Link: admit.Link{Interval: time.Hour}, Stalled: true}
	for i, path := range b.paths {
		switch c := path.Capacity(); {
		case i == 0 || sum.Stalled || !c.Stalled && sum.Delay >= within && c.Delay < sum.Delay:
			sum = c
		case !c.Stalled && c.Delay < within:
			best := time.Duration(1 / (1/float64(sum.Best) + 1/float64(c.Best)))
			sum = Capacity{Link: sum.Beside(c.Link), Best: best, Measured: sum.Measured && c.Measured, Shared: sum.Shared && c.Shared}
		}
	}
	return sum
}
