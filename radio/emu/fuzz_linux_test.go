package emu

import "testing"

func FuzzControlMessages(f *testing.F) {
	f.Add([]byte("\x11\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00\x00\x00\x02\x00\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte("\x01"))
	f.Fuzz(func(t *testing.T, control []byte) {
		if field := parseECN(control); field > ecnMask {
			t.Errorf("the field is %d", field)
		}
	})
}
