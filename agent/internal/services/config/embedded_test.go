package config

import (
	"reflect"
	"slices"
	"testing"
)

// A program that embeds the agent must hear of each key that does not reach it.
func TestEachKeyReachesTheNodeOrIsAServicesKey(t *testing.T) {
	full := must(Load(fullPath, nil))
	for _, s := range settings {
		c := must(parse(fullPath, []byte(`listen = ":1"`), nil))
		before := c.Node
		if s.get(full) == s.get(c) || slices.Contains([]string{"key_file", "state_mtd", "fleet.enrolment_file"}, s.key) { // these are opened for it
			continue
		}
		if err := s.set(c, s.get(full)); err != nil {
			t.Fatal(err)
		}
		if reaches, named := !reflect.DeepEqual(c.Node, before), slices.Contains(c.ServiceKeys(), s.key); reaches == named {
			t.Errorf("%s reaches the node: %t; it is named as a service's: %t", s.key, reaches, named)
		}
	}
}
