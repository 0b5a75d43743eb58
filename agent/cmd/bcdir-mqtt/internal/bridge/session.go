package bridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session/state"
	"github.com/rs/zerolog"
)

const (
	answerTimeout    = 10 * time.Second
	keepAliveSeconds = 10
	// sessionSeconds is how long the broker keeps messages for a bridge whose connection has ended.
	sessionSeconds = 300
	// These bound the pause before the next connection, which doubles while connections fail.
	leastRedial, mostRedial = 50 * time.Millisecond, time.Second
	// noRetained is the Retain Handling under which a subscription brings no stored message.
	noRetained = 2
)

// session is the bridge's MQTT session. It outlasts its connections, so that the loss of one neither loses nor doubles a message.
type session struct {
	broker Broker
	log    zerolog.Logger
	intake intake
	publisher
	// resume is false until the first connection, which discards the subscriptions of any earlier run.
	resume bool
}

// connection is one that the broker has accepted.
type connection struct {
	net.Conn
	client *paho.Client
	limits paho.ConnackProperties
	ended  chan error // yields why, once the client is done
}

func newSession(c Config, in *queue, forward func(message), drops *tally) *session {
	return &session{
		broker: c.Broker, log: c.Log.With().Stringer("broker", c.Broker.Address).Logger(),
		intake:    intake{filters: c.Forward, forward: forward, drops: drops},
		publisher: publisher{state: state.NewInMemory(), queue: in, retain: c.Retain, drops: drops},
	}
}

func (s *session) run(ctx context.Context) {
	defer s.state.Close()
	for wait, logged := leastRedial, ""; ; wait = min(2*wait, mostRedial) {
		c, err := s.connect(ctx)
		if began := time.Now(); err == nil {
			err, logged = s.serve(ctx, c), ""
			if time.Since(began) > mostRedial {
				wait = leastRedial
			}
		}
		if ctx.Err() != nil {
			return
		}
		if words := explain(err); words != logged {
			logged = words
			s.log.Warn().Str(zerolog.ErrorFieldName, words).Msg("the bridge has no connection to the broker, and keeps trying")
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

func (s *session) connect(ctx context.Context) (*connection, error) {
	password, err := s.broker.password()
	if err != nil {
		return nil, err
	}
	conn, err := s.broker.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetWriteDeadline(time.Now().Add(answerTimeout)) // Paho sends unanswered messages again before Connect returns
	c := &connection{Conn: packets.NewThreadSafeConn(newScreen(conn)), ended: make(chan error, 1)}
	c.client = paho.NewClient(paho.ClientConfig{
		Conn: c.Conn, Session: s.state, PacketTimeout: answerTimeout, OnClientError: c.end,
		OnServerDisconnect: func(d *paho.Disconnect) {
			c.end(fmt.Errorf("the broker hung up: %s", brief(d.Packet().Reason(), d.ReasonCode)))
		},
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(r paho.PublishReceived) (bool, error) {
			s.intake.receive(r.Packet)
			return true, nil
		}},
	})
	answer, err := c.client.Connect(ctx, &paho.Connect{
		ClientID: s.broker.ClientID, CleanStart: !s.resume || s.stuck(), KeepAlive: keepAliveSeconds,
		Username: s.broker.Username, UsernameFlag: s.broker.Username != "", Password: []byte(password), PasswordFlag: password != "",
		Properties: &paho.ConnectProperties{SessionExpiryInterval: new(uint32(sessionSeconds)), ReceiveMaximum: new(uint16(receiveMaximum)), RequestProblemInfo: true},
	})
	switch {
	case err == nil:
	case answer != nil && answer.ReasonCode >= packets.ConnackUnspecifiedError:
		return nil, refusal(answer.ReasonCode)
	case hungUp(err):
		return nil, errors.New("the broker hung up without an answer; see whether it needs tls:// or a client certificate, and that it speaks MQTT 5")
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("the broker did not answer in %v", answerTimeout)
	default:
		return nil, err
	}
	_ = conn.SetWriteDeadline(time.Time{}) // from here on, the keep-alive notices a broker that has stalled
	if s.resume = true; !answer.SessionPresent {
		s.intake.forget()
	}
	if answer.Properties != nil {
		c.limits = *answer.Properties
	}
	return c, nil
}

// serve uses a connection until it or ctx ends. Paho has finished with the connection when it returns.
func (s *session) serve(ctx context.Context, c *connection) error {
	defer context.AfterFunc(ctx, func() { _ = c.SetWriteDeadline(time.Now().Add(time.Second)) })()
	err := s.subscribe(ctx, c)
	if err == nil {
		s.log.Info().Strs("forward", s.intake.filters).Msg("the bridge is connected to the broker")
		err = s.publish(ctx, c)
	}
	if ctx.Err() != nil {
		// The session ends with the bridge, so that the broker keeps nothing for it.
		return c.client.Disconnect(&paho.Disconnect{Properties: &paho.DisconnectProperties{SessionExpiryInterval: new(uint32(0))}})
	}
	c.Close()
	<-c.client.Done()
	if reason := <-c.ended; !errors.Is(reason, net.ErrClosed) || err == nil {
		return reason
	}
	return err
}

// subscribe fails only if the connection does. A filter that the broker refuses leaves the others, and the other direction, at work.
func (s *session) subscribe(ctx context.Context, c *connection) error {
	for _, filter := range s.intake.filters.disjoint() {
		answer, err := c.client.Subscribe(ctx, &paho.Subscribe{
			Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 2, NoLocal: true, RetainHandling: noRetained}},
		})
		switch {
		case err == nil:
			continue
		case answer != nil && len(answer.Reasons) > 0:
			err = errors.New(brief(answer.Packet().Reason(0), answer.Reasons[0]))
		case !errors.Is(err, paho.ErrInvalidArguments):
			return fmt.Errorf("the subscription to %q failed: %w", filter, err)
		}
		s.log.Error().Err(err).Str("filter", filter).Msg("the broker refused a subscription, so what matches it is not forwarded")
	}
	return nil
}

// end keeps the first reason that Paho gives.
func (c *connection) end(reason error) {
	select {
	case c.ended <- reason:
	default:
	}
}

func refusal(code byte) error {
	words := "the broker refused the connection: " + brief((&packets.Connack{ReasonCode: code}).Reason(), code)
	switch code {
	case packets.ConnackUnsupportedProtocolVersion:
		return errOldBroker
	case packets.ConnackBadUsernameOrPassword, packets.ConnackNotAuthorized:
		words += "; check --username and the password"
	}
	return errors.New(words)
}

// brief is the name of a reason code, without the paragraph of the standard that Paho adds to it.
func brief(reason string, code byte) string {
	name, _, _ := strings.Cut(reason, " - ")
	return strings.TrimSpace(fmt.Sprintf("%s (0x%02X)", strings.ToLower(name), code))
}

func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// explain leaves out the local port, which would make each try at one fault look like another fault.
func explain(err error) string {
	if hungUp(err) {
		return "the broker closed the connection"
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Source != nil {
		return op.Op + ": " + op.Err.Error()
	}
	return err.Error()
}
