package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/bcdir/bcdir/agent/link"
)

const (
	leastRedial = 50 * time.Millisecond
	// keyRedial is the pause after a refused key, which only a person can mend.
	keyRedial = 5 * time.Second
)

func (a *Agent) acceptPeers() {
	for {
		conn, err := a.endpoint.Accept(a.ctx)
		if err != nil {
			if a.ctx.Err() == nil {
				a.log.Error().Err(err).Msg("no more peers can connect")
			}
			return
		}
		if p, err := a.welcome(conn); err == nil {
			if s := p.open(conn, false); s != nil {
				a.spawn(func() { _ = p.serve(s) }) // the session logs its own end
			}
		}
	}
}

// longestRedial keeps handshakes with peers that are out of range from filling the air.
func longestRedial(peers int) time.Duration {
	return max(time.Second, time.Duration(peers)*100*time.Millisecond)
}

// keepConnected dials the peer whenever it has an address and no connection that
// answers. A silent one may have lost its interface, its route or the peer's address.
func (p *peer) keepConnected() {
	backOff, reported := leastRedial, ""
	for p.ctx.Err() == nil {
		old, changed := p.current()
		p.mu.Lock()
		address, longest := p.address, p.longestRedial
		p.mu.Unlock()
		if address == "" || old != nil && !old.gone() {
			p.noteDial(nil)
			select {
			case <-changed:
			case <-p.ctx.Done():
			}
			continue
		}
		began := p.agent.now()
		conn, err := p.dial(address, old)
		if err == nil {
			s := p.open(conn, true)
			p.agent.spawn(func() { _ = p.serve(s) }) // the session logs its own end
			err = p.outlive(s, longest)
		}
		if p.ctx.Err() != nil {
			return
		}
		if err == nil || errors.Is(err, link.ErrRevived) || conn != nil && p.agent.now()-began > longest {
			backOff, reported = leastRedial, ""
			continue
		}
		p.update(func() { p.err, p.errAt = err, p.agent.now() })
		if p.noteDial(err); err.Error() != reported {
			reported = err.Error()
			p.agent.log.Warn().Str("peer", p.name).Str("address", address).Err(err).Msg("cannot connect; will keep trying")
		}
		if backOff = min(2*backOff, longest); errors.Is(err, link.ErrKey) {
			backOff = keyRedial
		}
		_ = pause(p.ctx, leastRedial) // the loop's condition sees the end of ctx
		select {
		case <-time.After(backOff - leastRedial):
		case <-p.hurry:
		case <-p.ctx.Done():
		}
	}
}

// outlive waits for d, and returns why the session ended if it did meanwhile.
func (p *peer) outlive(s *session, d time.Duration) error {
	select {
	case <-s.ended:
		return s.conn.Err()
	case <-time.After(d):
		return nil
	}
}

// noteDial keeps the reason for a failure to connect, unless it is only that the
// peer is out of range or has stopped, which is usual for a vehicle.
func (p *peer) noteDial(err error) {
	if reason, closed := errors.AsType[link.ClosedError](err); errors.Is(err, link.ErrUnreachable) || closed && reason == stopReason {
		err = nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dialFault = err
}

func (p *peer) dial(address string, old *session) (*link.Conn, error) {
	resolved, err := p.resolve(p.ctx, address)
	if err != nil {
		return nil, err
	}
	return p.agent.endpoint.Redial(p.ctx, net.UDPAddrFromAddrPort(resolved), p.key, old.connection())
}

// connection is nil if the session is.
func (s *session) connection() *link.Conn {
	if s == nil {
		return nil
	}
	return s.conn
}

// resolve looks a host name up afresh for each attempt. It prefers IPv4, unless
// the socket is bound to an IPv6 address.
func (p *peer) resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	if literal, err := netip.ParseAddrPort(address); err == nil {
		return literal, nil
	}
	host, port, err := splitAddress(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("finding the peer: %w", err)
	}
	local, _ := p.agent.endpoint.Addr().(*net.UDPAddr)
	want6 := local != nil && local.IP.To4() == nil && !local.IP.IsUnspecified()
	best := found[0].Unmap()
	for _, ip := range found {
		if ip = ip.Unmap(); ip.Is6() == want6 {
			best = ip
			break
		}
	}
	return netip.AddrPortFrom(best, uint16(port)), nil
}
