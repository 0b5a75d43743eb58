package outbound

import (
	"cmp"
	"context"
)

// Post is agent.Agent.Post, for any destination but All.
func (s *Sender) Post(ctx context.Context, m Message, done func(Delivery)) error {
	send, err := s.begin(ctx, m)
	if err != nil {
		return err
	}
	s.Tasks.Go(func() {
		result, err := send()
		result.To = cmp.Or(result.To, m.To)
		done(Delivery{Result: result, Err: err})
	})
	return nil
}

// SendEach is SendAll for an object that is Numbered. Each peer has its own sequence,
// so that a slow one never makes the objects of another older.
func (s *Sender) SendEach(ctx context.Context, m Message, to []string) (_ <-chan Delivery, count int, err error) {
	m.Progress = nil
	if _, err := s.newTransfer(m); err != nil {
		return nil, 0, err
	}
	peers, err := s.recipients(to)
	if err != nil {
		return nil, 0, err
	}
	deliveries := make(chan Delivery, len(peers))
	for _, p := range peers {
		ctx, end := context.WithCancelCause(ctx)
		s.Tasks.Go(func() { end(p.AwaitDisconnection(ctx)) })
		done := func(d Delivery) {
			end(nil)
			deliveries <- d
		}
		m.To = p.Name
		if err := s.Post(ctx, m, done); err != nil {
			done(Delivery{Result: Result{To: p.Name}, Err: err})
		}
	}
	return deliveries, len(peers), nil
}
