package bridge

import (
	"bufio"
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/eclipse/paho.golang/packets"

	"github.com/bcdir/bcdir/agent/internal/syntax/topic"
)

func FuzzAddress(f *testing.F) {
	for _, raw := range []string{"tcp://127.0.0.1:1883", "mqtts://[::1]", "tls://user:secret@broker", "tcp://[fe80::1%25eth0]:1/"} {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		a, err := ParseAddress(raw)
		if err == nil && (a.Host == "" || a.Port == "" || strings.Contains(raw, "@")) {
			t.Errorf("took %+v", a)
		} else if err != nil && strings.Contains(raw, ":secret@") && strings.Contains(err.Error(), "secret") {
			t.Errorf("the error repeats a password: %v", err)
		}
	})
}

// Whatever a broker sends, Paho gets no packet over the limit, and does not panic on what it gets.
func FuzzBroker(f *testing.F) {
	const connack = "\x20\x03\x00\x00\x00"
	f.Add([]byte(connack+"\x34\x08\x00\x01a\x00\x07\x00hi"), false)
	f.Add([]byte(connack+"\x32\x80\x80\x90\x02\x00\x01a\x00\x07"), true)
	f.Add([]byte("\x20\x02\x00\x01"), false)
	padding := make([]byte, maxPacket+256<<10)
	f.Fuzz(func(t *testing.T, stream []byte, padded bool) {
		source := io.Reader(bytes.NewReader(stream))
		if padded {
			source = io.MultiReader(source, bytes.NewReader(padding))
		}
		s := &screen{source: bufio.NewReader(source), packet: new(bytes.Reader)}
		for p, err := packets.ReadPacket(s); err == nil; p, err = packets.ReadPacket(s) {
			if publish, ok := p.Content.(*packets.Publish); ok && len(publish.Payload) > maxPacket {
				t.Fatalf("a payload of %d bytes got through", len(publish.Payload))
			}
		}
	})
}

func FuzzFilters(f *testing.F) {
	f.Add("a/b/+ a/+/c #", "a/b/c")
	f.Add("$SYS/# +/x a/# a", "a")
	f.Fuzz(func(t *testing.T, list, name string) {
		filters := Filters(slices.DeleteFunc(strings.Split(list, " "), func(filter string) bool { return topic.CheckFilter(filter) != nil }))
		if topic.Check(name) != nil {
			return
		}
		matching := slices.DeleteFunc(filters.disjoint(), func(filter string) bool { return !topic.Match(filter, name) })
		if len(matching) > 1 || filters.match(name) && len(matching) == 0 {
			t.Errorf("of the subscriptions for %q, %q match %q", filters, matching, name)
		}
	})
}
