package gpsd

import (
	"bufio"
	"errors"
	"io"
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
