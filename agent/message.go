package agent

import (
	"io"
	"time"

	"github.com/bcdir/bcdir/agent/internal/edges/fault"
	"github.com/bcdir/bcdir/agent/internal/objects/outbound"
)

// Errors that Send and Receive wrap. Test for them with errors.Is.
var (
	ErrInvalid     = fault.ErrInvalid
	ErrUnknownPeer = fault.ErrUnknownPeer
	ErrTooLarge    = fault.ErrTooLarge
	ErrRefused     = fault.ErrRefused
	ErrBusy        = fault.ErrBusy
	ErrDeadline    = fault.ErrDeadline
	ErrClosed      = fault.ErrClosed
	// ErrShed says that an object was left out so that more others could be on
	// time. It is also an ErrDeadline.
	ErrShed = fault.ErrShed
	// ErrNoFollower says that no program at the peer follows the object's topic, and
	// ErrNoTopics that the peer's release has no topics. Each is also an ErrRefused.
	ErrNoFollower = fault.ErrNoFollower
	ErrNoTopics   = fault.ErrNoTopics
	// ErrReplaced says that an object was given up for a newer one on its topic.
	ErrReplaced = fault.ErrReplaced
)

// CurrentRSU is a Message's To for whichever roadside unit discovery has chosen.
// The object waits for one, and starts again at the next if the vehicle moves on.
const CurrentRSU = outbound.CurrentRSU

// Body is an object's content. bytes.Reader, strings.Reader and
// io.SectionReader all serve. It must not change until Send returns.
type Body interface {
	io.ReaderAt
	Size() int64
}

// Message is an object to send.
type Message struct {
	// To is the name of a peer, CurrentRSU or All.
	To string
	// Name is the object's file name at the receiver. It cannot be a path.
	Name string
	Body Body
	// Deadline counts from the call to Send, and is at most 24 hours. If zero,
	// the object is retried until it is stored.
	Deadline time.Duration
	// DeliverLate keeps an object going after its deadline. It can then be shed
	// only if 1,024 others were already waiting for the peer.
	DeliverLate bool
	// AllowMetered lets a metered path carry the object while no free one answers,
	// though no deadline needs that.
	AllowMetered bool
	// Scheme overrides Config.Scheme. See CheckScheme.
	Scheme string
	// Kind routes the object at the receiver: zero to its inbox or Receive, and
	// any other to its Config.Handlers. Kinds below 128 are bcdir's own.
	Kind uint8
	// Progress, if set, is told how many bytes the receiver has. It runs on the
	// goroutine that called Send, at most ten times a second.
	Progress func(done int64)

	// Topic sends the object to the peer's followers of that topic, in memory, and never to
	// its inbox. It is MQTT's, of at most 255 bytes. The object then has no Name or Kind,
	// and at most 4 MiB.
	Topic string
	// Latest is for a topic on which only the newest object matters. The next Latest one
	// for the same destination may replace it, and no follower gets it after a newer one.
	Latest bool
	// Ordered makes the object reach followers after the Ordered ones that were sent before it on
	// its topic, with no wait for their answers. If it would miss its deadline for one of those,
	// it replaces that one. With Latest it adds nothing.
	// If one finds no follower, so do those that wait behind it, and all can be sent again in order.
	Ordered bool
	// Bridged marks an object that was taken from another messaging system, so that a bridge
	// among the followers can tell it from the others.
	Bridged bool
}

// Result is what became of a Message.
type Result struct {
	// To is the peer that it went to.
	To string
	// Delivered says that the receiver confirmed that it stored the object.
	Delivered bool
	// OnTime says that it was delivered by its deadline, or had none.
	OnTime bool
	// Unconfirmed says that the object may have arrived, but no answer did.
	Unconfirmed bool
	// Delay runs from the call to Send until the receiver held the verified
	// object. It is zero unless Delivered.
	Delay time.Duration
	// Name is the name that the object was stored under, which differs from
	// Message.Name if that was taken. For an object with a topic it is the topic.
	Name   string
	SHA256 [32]byte
	// Scheme is the scheme and controller used, as in "bcdir/radio".
	Scheme string
	// Action is the policy's choice for its last part: "caution=2.4 eager=0.6"
	// under bcdir, "K=40 R=10 M=4" under the paper's rules, and empty for a stream.
	Action string
	// SentBytes counts the symbols and control messages sent for the object. It
	// leaves out QUIC's own headers, acknowledgements and retransmissions.
	SentBytes int64
	// RepairRounds counts the round trips in which loss was repaired.
	RepairRounds int
}

// Handler takes the objects of one Kind, in Arrival.Data, which it may keep. The
// sender hears that the object is stored once the handler returns nil, and is
// refused with the words of any error but ErrBusy, which makes it try again.
// Handlers run concurrently, and must not wait for the link.
type Handler func(Arrival) error

// Arrival is an object that a peer sent, verified and whole.
type Arrival struct {
	From   string
	Name   string
	Size   int64
	SHA256 [32]byte
	// Path is the object's file, if the node has an inbox. Otherwise Data holds it.
	Path string
	Data []byte
	// Delay is as in Result. Late says that it exceeded the deadline.
	Delay time.Duration
	Late  bool

	// Topic takes the place of Name in what a Follower gets. Bridged is as in Message.
	Topic   string
	Bridged bool
	// Missed counts the objects that the Follower lost just before this one, by falling behind.
	Missed int
}
