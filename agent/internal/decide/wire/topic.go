package wire

// MaxTopicObject bounds an object that has a topic, since both ends hold it in memory.
const MaxTopicObject = 4 << 20

// KindTopic is an object for the followers of a topic, which is its Name. The two
// bits below may be added to it, so that they cost no bytes.
const (
	KindTopic Kind = 24
	// TopicNumbered says that the ID is a Serial, and that the object is never handed over after a later one.
	TopicNumbered Kind = 1
	// TopicBridged says that a bridge from another messaging system sent it.
	TopicBridged Kind = 2
)

// IsTopic reports whether the kind is KindTopic, with any of its bits.
func (k Kind) IsTopic() bool { return k&^(TopicNumbered|TopicBridged) == KindTopic }

// These codes are answers only to an object that has a topic.
const (
	NoFollower Code = 16 + iota // no program follows the topic
	Replaced                    // a later object on the topic has been handed over
	Early                       // the object that it follows has not come; send it again
)

// Serial is an object's ID that also gives its place in the order of its sender's run. The high
// 56 bits count up from a random start. The low 8 say how far back the object is that must be
// handed over first, or are zero.
type Serial uint64

const (
	serialStep = 1 << 8
	// serialWindow is how close two serials of one run are taken to be. Those of
	// two runs are that close once in 2^31.
	serialWindow = 1 << 32
)

// Place is the serial without its low bits. It is the same in every attempt.
func (s Serial) Place() Serial { return s &^ (serialStep - 1) }

// Next is the place after this one.
func (s Serial) Next() Serial { return s.Place() + serialStep }

// Behind returns the serial that has this place and follows an earlier one. It fails if that is too far back.
func (s Serial) Behind(earlier Serial) (_ Serial, ok bool) {
	gap := (s.Place() - earlier.Place()) / serialStep
	return s.Place() | gap%serialStep, gap < serialStep
}

// Follows returns the place of the object that must be handed over first, if there is one.
func (s Serial) Follows() (_ Serial, ok bool) {
	return s.Place() - s%serialStep*serialStep, s != s.Place()
}

// Reaches reports whether the serial is of the same run as another, and has its place or a later one.
func (s Serial) Reaches(other Serial) bool { return s.Place()-other.Place() < serialWindow }

// SameRun reports whether one run of a sender gave both serials.
func (s Serial) SameRun(other Serial) bool { return s.Reaches(other) || other.Reaches(s) }
