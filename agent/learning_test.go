package agent_test

import (
	"testing"
	"testing/synctest"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/radio/emu"
)

func TestLearningMissesLessThanAFrozenSchemeThatSendsMore(t *testing.T) {
	long(t)
	t.Parallel()
	var got [2]tally
	for i, scheme := range []string{"bcdir", "frozen:3,0"} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, named("tour", 1), func(obu, _ *agent.Config) { obu.Radio = obu.Radio.(*emu.Link).Driver() })
			got[i] = p.series(scheme, 220*ms, 447*ms, 130, 1300)
		})
	}
	t.Logf("%.1f%% on time at %.1f%% overhead, against %.1f%% at %.1f%%", got[0].onTime, got[0].overhead, got[1].onTime, got[1].overhead)
	if 100-got[0].onTime > 0.85*(100-got[1].onTime) || got[0].overhead > got[1].overhead+1 {
		t.Error("learning has not paid")
	}
}
