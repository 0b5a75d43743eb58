package control

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

const (
	goOn     = "HTTP/1.1 100 Continue\r\n\r\n"
	answerOK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
)

// postTo makes a round trip to a server that is given the request, and then waits for the client to hang up.
func postTo(ctx context.Context, t *testing.T, body io.Reader, size int64, server func(net.Conn, *http.Request)) (*http.Response, error) {
	near, far := net.Pipe()
	go func() {
		request, err := http.ReadRequest(bufio.NewReader(far))
		if err != nil {
			t.Errorf("the server read the request: %v", err)
			return
		}
		server(far, request)
		_, _ = io.Copy(io.Discard, far)
	}()
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://bcdir/v1/send?to=a+b", io.NopCloser(body))
	if err != nil {
		t.Fatal(err)
	}
	r.ContentLength = size
	return roundTrip(near, r)
}

func TestABodyGoesWhenAskedForOrAfterAWait(t *testing.T) {
	content := strings.Repeat("tile", bodyPiece)
	for _, c := range []struct {
		size  int64
		asked bool
		wait  time.Duration
	}{{int64(len(content)), true, 0}, {-1, true, 0}, {-1, false, continueTimeout}} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			response, err := postTo(t.Context(), t, iotest.DataErrReader(strings.NewReader(content)), c.size, func(conn net.Conn, r *http.Request) {
				if c.asked {
					_, _ = io.WriteString(conn, goOn)
				}
				if got, err := io.ReadAll(r.Body); string(got) != content || err != nil || r.FormValue("to") != "a b" {
					t.Errorf("%+v: %d bytes came for %v, error %v", c, len(got), r.URL, err)
				}
				_, _ = io.WriteString(conn, answerOK)
			})
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			if got, _ := io.ReadAll(response.Body); string(got) != "ok" || time.Since(start) != c.wait {
				t.Errorf("%+v: the answer is %q after %v", c, got, time.Since(start))
			}
		})
	}
}

func TestARefusalCostsNoneOfTheBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		body := strings.NewReader("tile")
		response, err := postTo(t.Context(), t, body, 4, func(conn net.Conn, _ *http.Request) {
			_, _ = io.WriteString(conn, "HTTP/1.1 413 Too Large\r\n\r\n")
		})
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		time.Sleep(2 * continueTimeout)
		if response.StatusCode != http.StatusRequestEntityTooLarge || body.Len() != 4 {
			t.Errorf("status %d, with %d bytes unread", response.StatusCode, body.Len())
		}
	})
}

func TestARoundTripBreaksOffWithItsBodyOrContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stalled, end := io.Pipe()
		defer end.Close()
		for name, c := range map[string]struct {
			body io.Reader
			size int64
			wait time.Duration
		}{
			"failing": {io.MultiReader(strings.NewReader("ti"), iotest.ErrReader(errors.New("bad disk"))), -1, 0},
			"short":   {strings.NewReader("ti"), 4, 0},
			"stalled": {stalled, -1, time.Minute},
		} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			start := time.Now()
			response, err := postTo(ctx, t, c.body, c.size, func(conn net.Conn, r *http.Request) {
				_, _ = io.WriteString(conn, goOn)
				if got, err := io.ReadAll(r.Body); err == nil {
					t.Errorf("the server took %q for the whole of a %s body", got, name)
				}
			})
			if err == nil {
				response.Body.Close()
			}
			if err == nil || time.Since(start) != c.wait {
				t.Errorf("a %s body gives %v after %v", name, err, time.Since(start))
			}
			cancel()
		}
	})
}
