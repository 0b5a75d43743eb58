package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/radio/emu"
)

// secondPrefix turns a flag of the first link into that of the second.
const secondPrefix = "second-"

// secondFlags put a second link beside the first.
type secondFlags struct {
	link    driveFlags
	own     *pflag.FlagSet // the link's flags, without their prefix
	metered bool
	cut     string
	cutting experiment.Cutting
}

func (s *secondFlags) add(flags *pflag.FlagSet) {
	shown := map[string]string{
		"link":     "put the link of this `NAME` beside the first, as a second path; implies --late drop",
		"cellular": "put the cellular drive in this Mahimahi `FILE` beside the first link",
		"rate":     "rate of the second link. Every flag from --rate to --cellular-back has such a twin",
		"rtt":      "round-trip time of the second link",
	}
	s.own = pflag.NewFlagSet("", pflag.ContinueOnError)
	s.own.SortFlags = false
	s.link.add(s.own)
	s.own.VisitAll(func(f *pflag.Flag) {
		twin := *f
		twin.Name, twin.Usage, twin.Hidden = secondPrefix+f.Name, shown[f.Name], shown[f.Name] == ""
		if f.Name == "link" {
			twin.DefValue = ""
		}
		if f.Name != "ecn" { // --ecn marks on both links
			flags.AddFlag(&twin)
		}
	})
	flags.BoolVar(&s.metered, "second-metered", false, "tell the agent that the second link's bytes cost money")
	flags.StringVar(&s.cut, "cut", "", "cut this `LINK` in mid-object, again and again: first, second or either")
	flags.DurationVar(&s.cutting.For, "cut-for", 2*time.Second, "how long a cut lasts")
	flags.DurationVar(&s.cutting.Gap, "cut-gap", 3*time.Second, "mean time for which both links work between cuts")
}

// hasSecond reports whether the flags give a second link.
func hasSecond(flags *pflag.FlagSet) bool {
	return slices.ContainsFunc(append([]string{"link", "cellular"}, ownLink...), func(name string) bool { return flags.Changed(secondPrefix + name) })
}

// pair returns the second link, or nil if there is none. It leaves the first link's name empty.
func (s *secondFlags) pair(flags *pflag.FlagSet, seed uint64) (pair *experiment.Pair, err error) {
	if !hasSecond(flags) {
		flags.Visit(func(f *pflag.Flag) {
			if strings.HasPrefix(f.Name, secondPrefix) || strings.HasPrefix(f.Name, "cut") || f.Name == "use" {
				err = cli.Usage(fmt.Errorf("--%s needs a second link: add --second-link or --second-cellular", f.Name))
			}
		})
		return nil, err
	}
	if err := s.checkCuts(flags); err != nil {
		return nil, err
	}
	s.own.VisitAll(func(f *pflag.Flag) { f.Changed = flags.Changed(secondPrefix + f.Name) })
	second, err := s.link.link(s.own, emu.SeedBeside(seed))
	if err != nil {
		return nil, cli.Usage(errors.New(strings.ReplaceAll(" "+err.Error(), " --", " --"+secondPrefix)[1:]))
	}
	return &experiment.Pair{Names: [2]string{1: second.Name}, Second: second.Profile, Metered: s.metered, Cutting: s.cutting}, nil
}

func (s *secondFlags) checkCuts(flags *pflag.FlagSet) error {
	s.cutting.Links = map[string][]int{"first": {0}, "second": {1}, "either": {0, 1}}[s.cut]
	switch {
	case s.cut != "" && s.cutting.Links == nil:
		return cli.Usage(fmt.Errorf("--cut is %q: it must be first, second or either", s.cut))
	case s.cut == "" && (flags.Changed("cut-for") || flags.Changed("cut-gap")):
		return cli.Usage(errors.New("--cut-for and --cut-gap need a link to cut: add --cut"))
	}
	return cmp.Or(cli.Within("cut-for", s.cutting.For, time.Millisecond, time.Hour), cli.Within("cut-gap", s.cutting.Gap, 100*time.Millisecond, time.Hour))
}
