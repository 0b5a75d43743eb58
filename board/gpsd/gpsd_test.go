package gpsd

import (
	"bufio"
	"errors"
	"io"
	"math"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestReportsBecomeFixes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		c, ended := new(Client), make(chan error)
		go func() { ended <- c.read(near) }()
		if watch, _ := bufio.NewReader(far).ReadString('\n'); !strings.HasPrefix(watch, "?WATCH=") {
			t.Fatal(watch)
		}
		moving, still := Fix{Latitude: -1.5, Longitude: 103, Speed: 12.5, HasSpeed: true}, Fix{Latitude: 2}
		for _, step := range []struct {
			line string
			want Fix
		}{
			{`{"class":"TPV","device":"a","mode":1,"lat":5,"lon":5}`, Fix{}},
			{`{"class":"TPV","device":"a","mode":3,"lat":-1.5,"lon":103,"speed":12.5}`, moving},
			{`{"class":"SKY"}`, moving},
			{`{"class":"TPV","dev`, moving},
			{`{"class":"TPV","device":"b","mode":1}`, moving},
			{`{"class":"TPV","device":"a","mode":3,"lat":91,"lon":0}`, moving},
			{`{"class":"TPV","device":"a","mode":1}`, Fix{}},
			{`{"class":"TPV","device":"a","mode":2,"lat":2,"lon":0}`, still},
		} {
			_, _ = io.WriteString(far, step.line+"\r\n")
			synctest.Wait()
			if fix, err := c.Fix(); fix != step.want || errors.Is(err, ErrNoFix) != (fix == Fix{}) {
				t.Errorf("after %s: %+v, %v", step.line, fix, err)
			}
		}
		time.Sleep(maxAge)
		if fix, _ := c.Fix(); fix.Age != maxAge {
			t.Errorf("%+v", fix)
		}
		time.Sleep(time.Millisecond)
		if _, err := c.Fix(); !errors.Is(err, ErrNoFix) {
			t.Errorf("a stale fix: %v", err)
		}
		if err := <-ended; !strings.Contains(err.Error(), "silent for 10s") {
			t.Error(err)
		}
	})
}

// recording is a gpsd that says its piece and hangs up.
type recording struct {
	net.Conn
	replies io.Reader
}

func (r recording) Read(b []byte) (int, error)    { return r.replies.Read(b) }
func (recording) Write(b []byte) (int, error)     { return len(b), nil }
func (recording) SetReadDeadline(time.Time) error { return nil }

// No reply gives a position that is off the globe, or spoils the report that follows it.
func FuzzReplies(f *testing.F) {
	const good = `{"class":"TPV","device":"a","mode":3,"lat":-1.5,"lon":103,"speed":12.5}`
	f.Add(good + "\r\n" + `{"class":"TPV","device":"a","mode":1}`)
	f.Add(`{"class":"TPV","mode":2,"lat":90,"lon":-180,"speed":-1}` + "\n" + `{"class":"TPV","mode":3,"lat":1e999,"lon":null}`)
	f.Add(good[:30] + "\x00" + strings.Repeat("[", 20_000))
	f.Fuzz(func(t *testing.T, replies string) {
		c := new(Client)
		ended := c.read(recording{replies: strings.NewReader(replies)})
		if sound := math.Abs(c.fix.Latitude) <= 90 && math.Abs(c.fix.Longitude) <= 180 && c.fix.Speed >= 0; !sound || ended == nil {
			t.Errorf("got %+v, and the end %v", c.fix, ended)
		}
		ended = c.read(recording{replies: strings.NewReader(replies + "\n" + good)})
		if want := (Fix{Latitude: -1.5, Longitude: 103, Speed: 12.5, HasSpeed: true}); c.fix != want && !errors.Is(ended, bufio.ErrTooLong) {
			t.Errorf("the next report gave %+v", c.fix)
		}
	})
}
