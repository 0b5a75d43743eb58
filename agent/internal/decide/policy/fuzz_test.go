package policy

import (
	"reflect"
	"testing"
)

func FuzzScheme(f *testing.F) {
	for _, text := range []string{"frozen:2.4,0.6/bbr2", "frozen:NaN,0x1p2", "fixed:40,10,2", "stream/reno"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := ParseScheme(text); err == nil {
			if again, err := ParseScheme(s.String()); !reflect.DeepEqual(again, s) {
				t.Errorf("%+v reads back as %+v: %v", s, again, err)
			}
		}
	})
}
