package agent_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bcdir/bcdir/agent"
)

func TestOnConnectIsCalledAtBothEndsOfEachConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		names := make(chan string, 8)
		p := newPair(t, named("clean", 1), func(obu, rsu *agent.Config) {
			obu.OnConnect = func(peer string) { names <- peer }
			rsu.OnConnect = obu.OnConnect
		})
		for range 2 {
			time.Sleep(10 * time.Second)
			if len(names) != 2 || len(map[string]bool{<-names: true, <-names: true}) != 2 {
				t.Fatal("each end must hear of the other once")
			}
			p.link.SetOutage(true)
			time.Sleep(time.Minute)
			p.link.SetOutage(false)
		}
	})
}
