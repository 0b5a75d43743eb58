package control

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

// stall sends the start of a request, and no more.
func stall(t *testing.T, client Client, start string) net.Conn {
	t.Helper()
	conn, err := dial(t.Context(), string(client))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if _, err := io.WriteString(conn, start); err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestStalledClientsKeepNobodyOut(t *testing.T) {
	t.Parallel()
	const upload = "POST /v1/send?to=obu&name=a HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n"
	for name, c := range map[string]struct {
		count int
		start string
	}{
		"every connection, silent":    {maxConnections, ""},
		"every connection, in a head": {maxConnections, "GET /v1/st"},
		"every connection, in a body": {maxConnections, "GET /v1/status HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n"},
		"every send":                  {maxSends, fmt.Sprintf(upload, 9)},
		"the whole spool":             {spoolObjects, fmt.Sprintf(upload, testLimit)},
	} {
		_, _, client := serve(t)
		for range c.count {
			if conn := stall(t, client, c.start); strings.HasPrefix(c.start, "POST") {
				// The server asks for the body once it has set room aside.
				if answer, err := http.ReadResponse(bufio.NewReader(conn), nil); err != nil || answer.Body.Close() != nil || answer.StatusCode != http.StatusContinue {
					t.Fatalf("%s: %v, %v", name, answer, err)
				}
			}
		}
		done := make(chan struct{})
		defer func() { <-done }() // the cases wait out their grace together
		go func() {
			defer close(done)
			ctx, cancel := context.WithTimeout(t.Context(), stallTimeout*2/3)
			defer cancel()
			if r, err := client.Send(ctx, Request{To: "obu", Name: "a"}, strings.NewReader("abc"), 3, nil); !r.Delivered {
				t.Errorf("with stalled clients holding %s: %v", name, err)
			}
		}()
	}
}

func TestABodyIsCutAtItsDeclaredSize(t *testing.T) {
	_, _, client := serve(t)
	q := Request{To: "obu", Name: "a"}
	if r, err := client.Send(t.Context(), q, strings.NewReader("abcdef"), 3, nil); r.Bytes != 3 || err != nil {
		t.Errorf("a longer one: %+v, %v", r, err)
	}
	if _, err := client.Send(t.Context(), q, strings.NewReader("ab"), 3, nil); err == nil || !strings.HasPrefix(err.Error(), "the file shrank") {
		t.Errorf("a shorter one: %v", err)
	}
}
