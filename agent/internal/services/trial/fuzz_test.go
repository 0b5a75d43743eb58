package trial

import (
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/bcdir/bcdir/agent"
)

// An order that is admitted keeps to the limits, and both ends read the same schedule from it.
func FuzzOrder(f *testing.F) {
	f.Add([]byte(`{"id":1,"plan":{"direction":"both","schemes":["bcdir","fixed:40,10,2/reno"],"bytes":20000,"count":4,"duration_ms":5e3,"interval_ms":300,"deadline_ms":200,"late":"deliver"},"at_ms":-500,"last":4}`))
	f.Add([]byte(`{"plan":{"direction":"down","bytes":4194304,"interval_ms":3600000,"deadline_ms":60000},"at_ms":3e10,"last":2147483647}`))
	f.Add([]byte(`{"plan":{"direction":"down","bytes":1,"interval_ms":10,"duration_ms":0.001},"at_ms":1e300}`))
	s := New(new(agent.Config), Options{Serve: true})
	f.Fuzz(func(t *testing.T, data []byte) {
		o, err := s.admit(agent.Arrival{From: "obu", Data: data})
		if err != nil {
			return
		}
		p := o.Plan
		due, _, _ := p.slot(p.messages())
		if p.Size < 1 || p.Size > maxSize || time.Duration(p.Interval) < leastDownInterval || due < 0 || due >= maxDuration || p.To != "obu" {
			t.Errorf("admitted %+v", p)
		}
		if again, err := s.admit(agent.Arrival{From: "obu", Data: must(json.Marshal(o))}); err != nil || !reflect.DeepEqual(again, o) {
			t.Errorf("%+v reads back as %+v, %v", o, again, err)
		}
	})
}

// Whatever the far end reports can go in the log.
func FuzzReports(f *testing.F) {
	f.Add([]byte(`{"id":1,"reports":[{"seq":2,"error":"x","overhead":0.2,"air_bytes":120000,"repair_rounds":1,"action":"caution=2.2"},{"seq":2}]}`))
	f.Add([]byte(`{"id":1,"reports":[{"seq":0},{"seq":-1},{"seq":2,"overhead":1e308,"action":"\ud800\n"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, d := New(new(agent.Config), Options{}), &download{reported: make(chan struct{})}
		s.running["rsu"] = &run{sender: sender{id: 1}, expected: map[int]*download{2: d}}
		_ = s.takeReports(agent.Arrival{From: "rsu", Data: data})
		line, err := json.Marshal(Line{Record: &Record{Sending: d.report.Sending, Error: d.report.Error}})
		if err != nil || len(line) > 4096 || d.report.Seq != 0 && d.report.Seq != 2 {
			t.Errorf("logged %s, %v", line, err)
		}
	})
}
