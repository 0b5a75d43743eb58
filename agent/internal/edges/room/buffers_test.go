package room

import "testing"

func TestOnlyTheBuffersInUseOutlastATrim(t *testing.T) {
	var b Buffers
	b.Put(b.Get(1 << 20))
	for range 2 {
		b.Put(b.Get(6400))
		b.Trim()
	}
	if len(b.free) != 1 || b.bytes != 6500 {
		t.Errorf("it keeps %d buffers, of %d bytes in all", len(b.free), b.bytes)
	}
}
