package crossing

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"strconv"
	"time"
)

type kind uint32

// The records on the pipe to ns3/air.cc, and the fields that each uses.
const (
	kindPower    kind = iota // from and to now hear each other at value watts
	kindSend                 // at, from hands its MAC value bytes for to, numbered serial
	kindProbe                // asks for from's kindBusy
	kindRun                  // run until at, and answer kindDone
	kindReceived             // at, to got from's frame serial, with an SINR of value dB
	kindBusy                 // from has found the channel busy for at in all
	kindDone                 // value is 1 if no frame is queued or in the air
)

// record names stations by number: the RSU is 0, and vehicles follow.
type record struct {
	at               time.Duration
	value            float64
	kind             kind
	from, to, serial uint32
}

const recordSize = 32

// medium is what carries frames.
type medium interface {
	// run obeys commands, advances to until, and tells what happened on the way.
	run(commands []record, until time.Duration, tell func(record)) (idle bool, err error)
}

// simulator is a running ns-3 program. Waiting on its pipes holds virtual time still.
type simulator struct {
	process           *exec.Cmd
	commands, answers *os.File
	reader            *bufio.Reader
	complaints        bytes.Buffer
	buffer            []byte
}

// startSimulator starts program. With everyoneListens it decodes every frame at every radio.
func startSimulator(program string, stations int, retries bool, seed uint64, everyoneListens bool) (*simulator, error) {
	s := &simulator{process: exec.Command(program,
		strconv.Itoa(stations), strconv.FormatBool(retries), strconv.FormatUint(seed, 10), strconv.FormatBool(everyoneListens))}
	stdin, commands, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	answers, stdout, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, commands.Close())
	}
	defer stdout.Close()
	s.process.Stdin, s.process.Stdout, s.process.Stderr = stdin, stdout, &s.complaints
	s.commands, s.answers, s.reader = commands, answers, bufio.NewReader(answers)
	if err := s.process.Start(); err != nil {
		return nil, errors.Join(err, commands.Close(), answers.Close())
	}
	return s, nil
}

func (s *simulator) run(commands []record, until time.Duration, tell func(record)) (bool, error) {
	order := binary.NativeEndian
	s.buffer = s.buffer[:0]
	for _, r := range append(commands, record{kind: kindRun, at: until}) {
		s.buffer = order.AppendUint64(order.AppendUint64(s.buffer, uint64(r.at)), math.Float64bits(r.value))
		for _, field := range [...]uint32{uint32(r.kind), r.from, r.to, r.serial} {
			s.buffer = order.AppendUint32(s.buffer, field)
		}
	}
	if _, err := s.commands.Write(s.buffer); err != nil {
		return false, fmt.Errorf("writing to ns-3: %w", err)
	}
	for b := s.buffer[:recordSize]; ; {
		if _, err := io.ReadFull(s.reader, b); err != nil {
			return false, fmt.Errorf("reading from ns-3: %w", err)
		}
		r := record{
			time.Duration(order.Uint64(b)), math.Float64frombits(order.Uint64(b[8:])),
			kind(order.Uint32(b[16:])), order.Uint32(b[20:]), order.Uint32(b[24:]), order.Uint32(b[28:]),
		}
		if r.kind == kindDone {
			return r.value == 1, nil
		}
		tell(r)
	}
}

// close ends the program, and says why if it had already failed.
func (s *simulator) close() error {
	closed := errors.Join(s.commands.Close(), s.answers.Close())
	if err := s.process.Wait(); err != nil {
		return fmt.Errorf("ns-3: %w: %.2000s", err, bytes.TrimSpace(s.complaints.Bytes()))
	}
	return closed
}
