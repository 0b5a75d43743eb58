// Package policy decides how each part is coded. It joins lints to dir: it
// turns what a peer's link has been doing into a context, the bandit's action
// into a dir.Plan, and the outcome into a reward. It does no I/O, starts no
// goroutine and reads no clock.
package policy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bcdir/bcdir/agent/internal/decide/wire"
)

// Kind is a family of schemes.
type Kind int

// The kinds of scheme.
const (
	BCDIR Kind = iota
	Paper
	Fixed
	Stream
)

// controllers are the congestion controllers' names. The first is the default.
var controllers = []string{"radio", "bbr2", "reno"}

// Action is the paper's (K, R, ΔR).
type Action struct{ K, R, Margin int }

// Scheme is a setting of the engine, with a congestion controller.
type Scheme struct {
	Name   string
	Kind   Kind
	Action Action // of a Fixed scheme
	// Frozen, if not nil, stands in for the default scheme's bandit.
	Frozen     *Stance
	Controller string
}

func (s Scheme) String() string { return s.Name + "/" + s.Controller }

// OneAtATime reports whether a part waits for the one before it to end, as in the paper.
func (s Scheme) OneAtATime() bool { return s.Kind == Paper || s.Kind == Fixed }

// ParseScheme reads SCHEME or SCHEME/CONTROLLER.
func ParseScheme(text string) (Scheme, error) {
	name, controller, found := strings.Cut(text, "/")
	if !found {
		controller = controllers[0]
	}
	if !slices.Contains(controllers, controller) {
		return Scheme{}, fmt.Errorf("unknown congestion controller %q in scheme %q; use one of %s", controller, text, strings.Join(controllers, ", "))
	}
	s := Scheme{Name: name, Controller: controller}
	switch name {
	case "bcdir":
		s.Kind = BCDIR
	case "paper":
		s.Kind = Paper
	case "stream":
		s.Kind = Stream
	case "fec-only":
		s.Kind, s.Action = Fixed, Action{K: 40, R: 10}
	case "dir-only":
		s.Kind, s.Action = Fixed, Action{K: 40, Margin: 10}
	default:
		if numbers, found := strings.CutPrefix(name, "frozen:"); found {
			if s.Frozen = parseStance(numbers); s.Frozen == nil {
				return Scheme{}, fmt.Errorf("scheme %q: write frozen:CAUTION,EAGER with each from 0 to %d", name, mostFrozen)
			}
			break
		}
		numbers, found := strings.CutPrefix(name, "fixed:")
		if !found {
			return Scheme{}, fmt.Errorf("unknown scheme %q; use bcdir, paper, fec-only, dir-only, fixed:K,R,M, frozen:CAUTION,EAGER or stream", name)
		}
		action, ok := parseAction(numbers)
		if !ok {
			return Scheme{}, fmt.Errorf("scheme %q: write fixed:K,R,M with K from 1 to %d, K+R at most 255 and M from 0 to 255", name, wire.MaxK)
		}
		s.Kind, s.Action = Fixed, action
	}
	return s, nil
}

func parseAction(text string) (a Action, ok bool) {
	fields := strings.Split(text, ",")
	if len(fields) != 3 {
		return a, false
	}
	for i, value := range []*int{&a.K, &a.R, &a.Margin} {
		n, err := strconv.ParseUint(fields[i], 10, 8)
		if err != nil {
			return a, false
		}
		*value = int(n)
	}
	return a, a.K >= 1 && a.K <= wire.MaxK && a.K+a.R <= 255
}

// mostFrozen bounds the values of a frozen Stance.
const mostFrozen = 6

func parseStance(text string) *Stance {
	caution, eager, _ := strings.Cut(text, ",")
	var a Stance
	for value, field := range map[*float64]string{&a.Caution: caution, &a.Eager: eager} {
		var err error
		if *value, err = strconv.ParseFloat(field, 64); err != nil || !(*value >= 0 && *value <= mostFrozen) {
			return nil
		}
	}
	return &a
}
