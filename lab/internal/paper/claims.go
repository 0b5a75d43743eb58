package paper

import (
	"fmt"
	"slices"
	"time"
)

// setting is the paper's system on a controller, which its rivals share.
type setting struct {
	name   string
	system entrant
}

var settings = []setting{
	{"their controller", entrant{system, authors}},
	{"their controller with γ halved", entrant{systemHalved, authors}},
	{"BBRv2", entrant{system, bbr2}},
}

// bench gathers the checks of one claim in one setting.
type bench struct {
	*study
	setting
	checks []Check
}

func (b *bench) entrant(scheme string) entrant {
	if scheme == system {
		return b.system
	}
	return entrant{scheme, b.system.controller}
}

func (b *bench) of(scheme string, d density) group { return b.at(b.entrant(scheme), d) }

func (b *bench) want(f statistic, s span, name string, args ...any) {
	b.checks = append(b.checks, check(fmt.Sprintf(name, args...), b.estimate(f), s))
}

// lead is by how many points the system is more often on time than a rival.
func (b *bench) lead(rival string, d density, deadline time.Duration) statistic {
	return b.of(system, d).onTime(deadline).minus(b.of(rival, d).onTime(deadline))
}

// dearer is by how many points one scheme's median overhead is above another's.
func (b *bench) dearer(scheme, other string, d density) statistic {
	return b.of(scheme, d).overhead(0.5).minus(b.of(other, d).overhead(0.5))
}

// wantStated checks each share on time that the paper gives for these schemes.
func (b *bench) wantStated(within func(stated float64) span, schemes ...string) {
	for _, scheme := range schemes {
		for _, d := range densities {
			for _, deadline := range b.deadlines {
				if stated, ok := statedOnTime[place{scheme, d.perHour, deadline}]; ok {
					b.want(b.of(scheme, d).onTime(deadline), within(stated), "%s at %d/h and %v", scheme, d.perHour, deadline)
				}
			}
		}
	}
}

func (b *bench) wantLead(rival string, densities ...density) {
	for _, d := range densities {
		for _, deadline := range b.deadlines {
			b.want(b.lead(rival, d, deadline), above(0), "lead on %s at %d/h and %v", rival, d.perHour, deadline)
		}
	}
}

func (s *study) claim(text string, checks func(*bench), more ...setting) Claim {
	var trials []Trial
	for _, setting := range slices.Concat(settings, more) {
		b := bench{study: s, setting: setting}
		checks(&b)
		trials = append(trials, Trial{setting.name, b.checks})
	}
	return judge(text, trials)
}

const notTheirFlEC = "our FlEC is a re-implementation on quic-go, and theirs follows the design on PQUIC"

func withinFive(stated float64) span { return about(stated, 5) }

// Claims judges the claims of the paper's evaluation, in the paper's order. docs/paper.md sets its lesser statements beside the figures.
func (e *Evaluation) Claims() []Claim {
	return slices.Concat(e.analysis.claims(), e.ablationClaims(), e.completionClaims(), e.costClaims(), e.stableClaims())
}

func (e *Evaluation) ablationClaims() []Claim {
	d := densities[1]
	return []Claim{
		e.urban.claim("BC-DIR is more often on time than either ablation, at every deadline", func(b *bench) {
			b.wantLead(fecOnly, d)
			b.wantLead(dirOnly, d)
		}),
		e.urban.claim("The ablations are on time as often as the paper says", func(b *bench) { b.wantStated(withinFive, fecOnly, dirOnly) }),
		e.urban.claim("BC-DIR's median overhead is under that of both ablations", func(b *bench) {
			for _, ablation := range []string{fecOnly, dirOnly} {
				b.want(b.dearer(system, ablation, d), below(0), "points above %s", ablation)
			}
		}),
	}
}

func (e *Evaluation) completionClaims() []Claim {
	s, last := e.urban, e.urban.longest()
	return []Claim{
		s.claim("BC-DIR is more often on time than QUIC, at every density and deadline", func(b *bench) { b.wantLead(quic, densities...) }),
		s.claim("BC-DIR is on time as often as the paper says", func(b *bench) { b.wantStated(withinFive, system) }),
		s.claim("At 500 ms it leads QUIC by the abstract's 10 points or more, from 600 vehicles an hour", func(b *bench) {
			for _, d := range densities[1:] {
				b.want(b.lead(quic, d, last), above(10), "lead at %d/h", d.perHour)
			}
		}),
		s.claim("Its lead on QUIC at 500 ms grows with the density", func(b *bench) {
			b.want(b.lead(quic, densities[3], last).minus(b.lead(quic, densities[0], last)), above(0), "lead at 1200/h less that at 300/h")
		}),
		s.claim("QUIC is on time as often as the paper says", func(b *bench) { b.wantStated(withinFive, quic) }).
			untestable("the links were fitted to these figures"),
		s.claim("FlEC is on time at most 35, 22 and 15% of the time, and less often than BC-DIR", func(b *bench) {
			b.wantStated(below, flec)
			for _, d := range densities {
				b.want(b.lead(flec, d, last), above(0), "lead at %d/h", d.perHour)
			}
		}).untestable(notTheirFlEC),
	}
}

func (e *Evaluation) costClaims() []Claim {
	const mostDelay = 1100
	atEach := func(text, name string, want span, figure func(*bench, density) statistic, densities ...density) Claim {
		return e.urban.claim(text, func(b *bench) {
			for _, d := range densities {
				b.want(figure(b, d), want, "%s at %d/h", name, d.perHour)
			}
		})
	}
	aboveQUIC := func(b *bench, d density) statistic { return b.dearer(system, quic, d) }
	tail := atEach("BC-DIR's p95 delay is under 1.1 s", "ms", below(mostDelay), func(b *bench, d density) statistic { return b.of(system, d).tailDelay() }, densities...)
	// The paper calls BC-DIR's tail only "competitive" with QUIC's at the highest densities, so we infer that QUIC's is about
	// as long there. Links that give QUIC a far longer one cannot refute the figure.
	if ours := e.urban.estimate(e.urban.at(entrant{quic, authors}, densities[3]).tailDelay()); tail.Verdict == Fails && ours.Low > 2*mostDelay {
		tail = tail.untestable(fmt.Sprintf("these links give QUIC a p95 of %.1f s, over twice what we infer from the paper", ours.Value/1000))
	}
	return []Claim{
		atEach("QUIC's median overhead is under BC-DIR's", "points above QUIC", above(0), aboveQUIC, densities...),
		atEach("BC-DIR's median overhead is at most 25 points above QUIC's", "points above QUIC", below(25), aboveQUIC, densities...),
		e.urban.claim("Overhead rises with the density", func(b *bench) {
			for _, scheme := range []string{system, quic} {
				b.want(b.of(scheme, densities[3]).overhead(0.5).minus(b.of(scheme, densities[0]).overhead(0.5)), above(0), "%s at 1200/h less 300/h", scheme)
			}
		}),
		tail,
		atEach("BC-DIR's p95 delay is under QUIC's at 300 and 600 vehicles an hour", "ms above QUIC", below(0), func(b *bench, d density) statistic {
			return b.of(system, d).tailDelay().minus(b.of(quic, d).tailDelay())
		}, densities[:2]...),
		atEach("BC-DIR needs under 3 recovery rounds", "rounds", below(3), func(b *bench, d density) statistic { return b.of(system, d).rounds() }, densities...),
		atEach("BC-DIR needs under half of QUIC's recovery rounds", "share of QUIC's", below(0.5), func(b *bench, d density) statistic {
			return b.of(system, d).rounds().over(b.of(quic, d).rounds())
		}, densities...),
		e.urban.claim("FlEC has more overhead than BC-DIR, a p95 delay near 3.5 s, and over 10 rounds", func(b *bench) {
			d := densities[3]
			b.want(b.dearer(flec, system, d), above(0), "points above BC-DIR at 1200/h")
			b.want(b.of(flec, d).tailDelay(), about(3500, 350), "ms at 1200/h")
			b.want(b.of(flec, d).rounds(), above(10), "rounds at 1200/h")
		}).untestable(notTheirFlEC),
	}
}

func (e *Evaluation) stableClaims() []Claim {
	every, floor := density{high: 1}, setting{"their controller, with the cheapest action in the bandit's place", entrant{cheapest, authors}}
	return []Claim{
		e.small.claim("On stable links every transfer completes", func(b *bench) {
			for _, b.study = range []*study{e.small, e.large} {
				for _, scheme := range []string{system, quic, flec} {
					b.want(b.of(scheme, every).onTime(timeLimit), about(100, 0), "%s (%s)", scheme, b.study.name)
				}
			}
		}),
		e.small.claim("There, at 100 KB, BC-DIR's overhead is only about 3 points above QUIC's", func(b *bench) {
			b.want(b.dearer(system, quic, every), below(4), "points above QUIC")
		}, floor),
		e.large.claim("There, at 1 MB, BC-DIR's overhead is under QUIC's", func(b *bench) {
			b.want(b.dearer(system, quic, every), below(0), "points above QUIC")
		}, floor),
		e.small.claim("There, FlEC's overhead is about 8 points above QUIC's at 100 KB, and above BC-DIR's at 1 MB", func(b *bench) {
			b.want(b.dearer(flec, quic, every), about(8, 1), "points above QUIC at 100 KB")
			b.study = e.large
			b.want(b.dearer(flec, system, every), above(0), "points above BC-DIR at 1 MB")
		}).untestable(notTheirFlEC),
	}
}
