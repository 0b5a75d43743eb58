package control

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"time"
)

const (
	// continueTimeout is how long a body waits to be asked for, before it is sent anyway.
	continueTimeout = time.Second
	maxAnswerHead   = 1 << 20
	bodyPiece       = 32 << 10
)

// roundTrip sends r on conn, and returns the answer. Closing the answer's body, an error or
// the end of r's context closes conn. The request's body is sent only once the server asks
// for it, so a refusal costs none of the input. A negative ContentLength means unknown.
//
// It stands in for [http.Transport], whose proxies, pools and gzip are of no use on a
// Unix socket, and add 180 KB to the agent.
func roundTrip(conn net.Conn, r *http.Request) (*http.Response, error) {
	ctx, hangUp := context.WithCancel(r.Context())
	context.AfterFunc(ctx, func() { conn.Close() })
	if _, err := conn.Write(requestHead(r)); err != nil {
		hangUp()
		return nil, err
	}
	wanted := make(chan bool, 1) // the server's first word on the body
	if r.ContentLength != 0 {
		go func() {
			if awaitContinue(wanted) && sendBody(conn, r) != nil {
				hangUp() // so that the server does not take a part for the whole
			}
		}()
	}
	response, err := readAnswer(conn, r, wanted)
	if err != nil {
		hangUp()
		return nil, err
	}
	response.Body = answerBody{response.Body, hangUp}
	return response, nil
}

func requestHead(r *http.Request) []byte {
	var head bytes.Buffer
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n", r.Method, r.URL.RequestURI(), r.URL.Host)
	if r.ContentLength < 0 {
		head.WriteString("Transfer-Encoding: chunked\r\n")
	} else {
		fmt.Fprintf(&head, "Content-Length: %d\r\n", r.ContentLength)
	}
	if r.ContentLength != 0 {
		head.WriteString("Expect: 100-continue\r\n")
	}
	_ = r.Header.Write(&head) // a buffer takes everything
	head.WriteString("\r\n")
	return head.Bytes()
}

func awaitContinue(wanted <-chan bool) bool {
	select {
	case yes := <-wanted:
		return yes
	case <-time.After(continueTimeout):
		return true
	}
}

// sendBody writes each piece as soon as it is read. It fails only if the body does. A
// write that fails means that the server has stopped reading, and its answer says why.
func sendBody(conn net.Conn, r *http.Request) error {
	body, chunked := io.Reader(r.Body), r.ContentLength < 0
	if !chunked {
		body = io.LimitReader(body, r.ContentLength)
	}
	buf, sent := make([]byte, bodyPiece), int64(0)
	for {
		n, err := body.Read(buf)
		sent += int64(n)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return err
		case n > 0 && !writePiece(conn, buf[:n], chunked):
			return nil
		case err == nil:
			continue
		case sent < r.ContentLength:
			return io.ErrUnexpectedEOF
		case chunked:
			writePiece(conn, nil, chunked) // an empty chunk ends the body
		}
		return nil
	}
}

func writePiece(conn net.Conn, piece []byte, chunked bool) (written bool) {
	pieces := net.Buffers{piece}
	if chunked {
		pieces = net.Buffers{fmt.Appendf(nil, "%x\r\n", len(piece)), piece, []byte("\r\n")}
	}
	_, err := pieces.WriteTo(conn)
	return err == nil
}

// readAnswer returns the final answer. It says on wanted, which has room for one
// value, whether the server asked for the body before that.
func readAnswer(conn net.Conn, r *http.Request, wanted chan<- bool) (*http.Response, error) {
	defer close(wanted)
	limited := &io.LimitedReader{R: conn, N: maxAnswerHead}
	for lines := bufio.NewReader(limited); ; {
		response, err := http.ReadResponse(lines, r)
		if err != nil {
			return nil, err
		}
		if response.StatusCode != http.StatusContinue {
			limited.N = math.MaxInt64
			return response, nil
		}
		select {
		case wanted <- true:
		default:
		}
	}
}

// answerBody hangs up when it is closed, where net/http's body would read on to its end.
type answerBody struct {
	io.Reader
	hangUp context.CancelFunc
}

func (b answerBody) Close() error {
	b.hangUp()
	return nil
}
