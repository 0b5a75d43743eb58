package connlimit

import (
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// endless always has another client, which neither reads nor writes.
type endless struct{ net.Listener }

func (endless) Accept() (net.Conn, error) { conn, _ := net.Pipe(); return conn, nil }
func (endless) Close() error              { return nil }

func TestANewcomerReplacesOnlyAClientThatKeepsTheServerWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := Listen(endless{}, 3)
		cut := make(chan string, 5)
		accept := func(name string, busy bool, use func(net.Conn, []byte) (int, error)) {
			conn, err := l.Accept()
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { conn.Close() })
			conn.(*Conn).SetBusy(busy)
			go func() {
				_, _ = use(conn, []byte{0})
				cut <- name
			}()
			time.Sleep(time.Millisecond)
		}
		began := time.Now()
		accept("served", true, net.Conn.Read)
		accept("never writes", false, net.Conn.Read)
		accept("never reads", true, net.Conn.Write)
		for _, want := range []string{"never writes", "never reads"} {
			accept("newcomer", true, net.Conn.Read)
			if got := <-cut; got != want || time.Since(began) < grace {
				t.Errorf("%q lost its place after %v, and %q should have", got, time.Since(began), want)
			}
		}
		time.AfterFunc(time.Minute, func() { l.Close() })
		if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) || len(cut) > 0 {
			t.Errorf("with every client being served, Accept gave %v and cut %d", err, len(cut))
		}
	})
}
