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
		p := a.byKey[string(conn.PeerKey())]
		a.workers.Go(func() { _ = p.serve(conn, false) }) // the session logs its own end
	}
}

// keepConnected dials the peer whenever there is no connection to it.
func (p *peer) keepConnected() {
	ctx := p.agent.ctx
	// Handshakes with peers that are out of range must not fill the air.
	longest := max(time.Second, time.Duration(len(p.agent.peers))*100*time.Millisecond)
	backOff, reported := leastRedial, ""
	for ctx.Err() == nil {
		if s, changed := p.current(); s != nil {
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		began := p.agent.now()
		conn, err := p.dial(ctx)
		if err == nil {
			if err = p.serve(conn, true); p.agent.now()-began > longest {
				backOff, reported = leastRedial, ""
				continue
			}
		}
		if ctx.Err() != nil {
			return
		}
		p.update(func() { p.err, p.errAt = err, p.agent.now() })
		if err.Error() != reported {
			reported = err.Error()
			p.agent.log.Warn().Str("peer", p.Name).Str("address", p.Address).Err(err).Msg("cannot connect; will keep trying")
		}
		if backOff = min(2*backOff, longest); errors.Is(err, link.ErrKey) {
			backOff = keyRedial
		}
		_ = pause(ctx, leastRedial) // the loop's condition sees the end of ctx
		select {
		case <-time.After(backOff - leastRedial):
		case <-p.hurry:
		case <-ctx.Done():
		}
	}
}

func (p *peer) dial(ctx context.Context) (*link.Conn, error) {
	address, err := p.resolve(ctx)
	if err != nil {
		return nil, err
	}
	return p.agent.endpoint.Dial(ctx, net.UDPAddrFromAddrPort(address), p.Key)
}

// resolve looks a host name up afresh for each attempt. It prefers IPv4, unless
// the socket is bound to an IPv6 address.
func (p *peer) resolve(ctx context.Context) (netip.AddrPort, error) {
	if address, err := netip.ParseAddrPort(p.Address); err == nil {
		return address, nil
	}
	host, port, err := splitAddress(p.Address)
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
