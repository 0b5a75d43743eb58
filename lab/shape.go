package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/radio/emu"
)

const (
	maxRate = 1e9
	// The RTTs of a link that has no name, unless --rtt is given.
	macRTT      = 2 * time.Millisecond
	cellularRTT = 50 * time.Millisecond
)

// shapeFlags change a link. A flag that was not given changes nothing.
type shapeFlags struct {
	rate, backRate, cellularRate      cli.Rate
	rtt, jitter, orderedJitter, bunch time.Duration
	alpha, beta, loss, reorder        float64
	queue                             int
	hasMAC                            bool
	mac                               emu.MAC
	cellularBack                      string
}

// ownLink are the flags that describe a link of the user's own, if none is named.
var ownLink = []string{"rate", "rtt", "alpha", "beta", "loss", "mac", "cellular-rate"}

func (f *shapeFlags) add(flags *pflag.FlagSet) {
	f.rate = 10e6
	flags.Var(&f.rate, "rate", "rate of the link, each way; with --mac, the PHY rate")
	flags.DurationVar(&f.rtt, "rtt", 40*time.Millisecond, "round-trip time; 2ms with --mac, and 50ms on a cellular drive")
	flags.Float64Var(&f.alpha, "alpha", 0, "chance that a burst of loss begins, each millisecond")
	flags.Float64Var(&f.beta, "beta", 0, "chance that a burst ends, each millisecond")
	flags.Float64Var(&f.loss, "loss", 0, "chance of independent loss")
	flags.DurationVar(&f.jitter, "jitter", 0, "most extra delay of a packet, drawn uniformly; it reorders")
	flags.DurationVar(&f.orderedJitter, "ordered-jitter", 0, "mean of an exponential extra delay that keeps the order")
	flags.DurationVar(&f.bunch, "bunch", 0, "deliver packets only at multiples of this time")
	flags.Float64Var(&f.reorder, "reorder", 0, "share of packets that are held back for 5 to 15 ms")
	flags.IntVar(&f.queue, "queue", 100, "packets that may wait in each direction; 1000 with --mac or on a cellular drive")
	flags.Var(&f.backRate, "back-rate", "rate from the roadside to the vehicle, if it differs")
	flags.Lookup("back-rate").DefValue = ""
	flags.BoolVar(&f.hasMAC, "mac", false, "share one 802.11p channel between both directions, at 12Mbit/s unless --rate is given")
	flags.IntVar(&f.mac.Retries, "retries", 7, "times that the MAC sends a frame again")
	flags.BoolVar(&f.mac.RateControl, "rate-control", false, "let the MAC move among the PHY rates, up to --rate")
	flags.Float64Var(&f.mac.Others, "others", 0, "share of the MAC's air that other stations take")
	flags.Var(&f.cellularRate, "cellular-rate", "make up a cellular drive with this mean rate, from --seed")
	flags.Lookup("cellular-rate").DefValue = ""
	flags.StringVar(&f.cellularBack, "cellular-back", "", "the Mahimahi `FILE` for the direction from the roadside to the vehicle")
}

func (f *shapeFlags) check(flags *pflag.FlagSet) error {
	if flags.Changed("back-rate") && flags.Changed("cellular-back") {
		return cli.Usage(errors.New("--back-rate and --cellular-back both set the way back: give one of them"))
	}
	return cmp.Or(
		cli.Within("rate", f.rate, 1e5, maxRate), cli.Within("rtt", f.rtt, 0, time.Second), cli.Within("jitter", f.jitter, 0, time.Second),
		cli.Within("alpha", f.alpha, 0, 1), cli.Within("beta", f.beta, 0, 1), cli.Within("loss", f.loss, 0, 1), cli.Within("queue", f.queue, 1, 1<<16),
		cli.Within("ordered-jitter", f.orderedJitter, 0, time.Second), cli.Within("bunch", f.bunch, 0, time.Second), cli.Within("reorder", f.reorder, 0, 1),
		given(flags, "back-rate", f.backRate, 1e4, maxRate), given(flags, "cellular-rate", f.cellularRate, 1e5, maxRate),
		cli.Within("retries", f.mac.Retries, 0, 15), cli.Within("others", f.mac.Others, 0, 0.9),
	)
}

// ownProfile returns a link that has these phases, at the flags' rate and RTT.
func (f *shapeFlags) ownProfile(phases []emu.Phase) emu.Profile {
	for i := range phases {
		phases[i].Rate = int64(f.rate)
	}
	switch {
	case f.hasMAC:
		return emu.Profile{RTT: macRTT, Phases: phases}
	case f.cellularRate > 0:
		return emu.Profile{RTT: cellularRTT, Phases: phases}
	}
	return emu.Profile{RTT: f.rtt, Phases: phases}
}

// cellularProfile returns a link on which the vehicle sends by the Mahimahi trace at path.
func (f *shapeFlags) cellularProfile(path string) (p emu.Profile, err error) {
	if f.cellularRate > 0 {
		return p, cli.Usage(errors.New("--cellular reads a drive, and --cellular-rate makes one up: give one of them"))
	}
	p = emu.Profile{RTT: cellularRTT, Phases: []emu.Phase{{Rate: int64(f.rate)}}}
	if p.Schedules[emu.Vehicle], err = emu.ReadMahimahi(path); err != nil {
		return p, cli.Usage(fmt.Errorf("--cellular: %w", err))
	}
	return p, nil
}

// change applies the flags that were given to p, which must have its seed.
func (f *shapeFlags) change(p *emu.Profile, flags *pflag.FlagSet) error {
	override(flags, "rtt", &p.RTT, f.rtt)
	override(flags, "jitter", &p.Jitter, f.jitter)
	override(flags, "ordered-jitter", &p.OrderedJitter, f.orderedJitter)
	override(flags, "bunch", &p.Bunch, f.bunch)
	override(flags, "reorder", &p.Reorder, f.reorder)
	override(flags, "queue", &p.Queue, f.queue)
	for i := range p.Phases {
		phase := &p.Phases[i]
		if f.hasMAC && p.MAC == nil {
			phase.Rate = 12e6
		}
		override(flags, "rate", &phase.Rate, int64(f.rate))
		override(flags, "alpha", &phase.Alpha, f.alpha)
		override(flags, "beta", &phase.Beta, f.beta)
		override(flags, "loss", &phase.Loss, f.loss)
		if phase.Alpha > 0 && phase.Beta == 0 {
			return cli.Usage(errors.New("--beta is 0, so a burst would never end: give it with --alpha"))
		}
	}
	if err := cmp.Or(f.changeDirections(p, flags), f.changeMAC(p, flags)); err != nil {
		return cli.Usage(err)
	}
	_, err := emu.NewPattern(*p)
	return cli.Usage(err)
}

func (f *shapeFlags) changeDirections(p *emu.Profile, flags *pflag.FlagSet) (err error) {
	if f.cellularRate > 0 {
		if p.Schedules[emu.Vehicle], err = emu.Cellular(int64(f.cellularRate), p.Seed); err != nil {
			return err
		}
	}
	if len(p.Schedules[emu.Vehicle]) > 0 && flags.Changed("rate") {
		return errors.New("--rate cannot change a cellular drive: give --cellular-rate for another drive, or --back-rate for the way back")
	}
	if f.backRate > 0 {
		p.RoadsideRate, p.Schedules[emu.Roadside] = int64(f.backRate), nil
	}
	if f.cellularBack != "" {
		if p.Schedules[emu.Roadside], err = emu.ReadMahimahi(f.cellularBack); err != nil {
			return fmt.Errorf("--cellular-back: %w", err)
		}
	}
	return nil
}

func (f *shapeFlags) changeMAC(p *emu.Profile, flags *pflag.FlagSet) error {
	if f.hasMAC && p.MAC == nil {
		p.MAC = new(f.mac)
	}
	if p.MAC == nil {
		if slices.ContainsFunc([]string{"retries", "rate-control", "others"}, flags.Changed) {
			return errors.New("--retries, --rate-control and --others are for the 802.11p MAC: add --mac, or name a link that has it")
		}
		return nil
	}
	override(flags, "retries", &p.MAC.Retries, f.mac.Retries)
	override(flags, "rate-control", &p.MAC.RateControl, f.mac.RateControl)
	override(flags, "others", &p.MAC.Others, f.mac.Others)
	if p.RoadsideRate > 0 || len(p.Schedules[emu.Vehicle])+len(p.Schedules[emu.Roadside]) > 0 {
		return errors.New("the 802.11p MAC is one channel for both directions, so it cannot go with a cellular drive or --back-rate")
	}
	if flags.Changed("rate") && !slices.Contains([]cli.Rate{3e6, 4.5e6, 6e6, 9e6, 12e6, 18e6, 24e6, 27e6}, f.rate) {
		return fmt.Errorf("--rate is %v: 802.11p has 3, 4.5, 6, 9, 12, 18, 24 and 27Mbit/s", f.rate)
	}
	return nil
}

func override[T time.Duration | int | int64 | float64 | bool](flags *pflag.FlagSet, name string, field *T, value T) {
	if flags.Changed(name) {
		*field = value
	}
}
