package main

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/bcdir/bcdir/lab/internal/contender"
	"github.com/bcdir/bcdir/lab/internal/stats"
)

func TestEveryAblationIsAScheme(t *testing.T) {
	for _, a := range ablations {
		if _, err := contender.Parse(a.scheme); err != nil {
			t.Error(err)
		}
	}
	var stderr bytes.Buffer
	if status := run([]string{"compare", "--scheme", "bcdir+no-luck"}, io.Discard, &stderr); status != 2 || !bytes.Contains(stderr.Bytes(), []byte("no-spare")) {
		t.Errorf("an unknown change gave %d: %s", status, &stderr)
	}
}

func TestAChangeReachesTheAgent(t *testing.T) {
	defer func(all []workload) { workloads = all }(workloads)
	workloads = slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return w.name != "overload" })
	var pair []contender.Contender
	for _, scheme := range []string{"bcdir", "bcdir+no-admission"} {
		c, _ := contender.Parse(scheme)
		pair = append(pair, c)
	}
	records, err := ablateLinks(pair, methodFlags{count: 40, seed: 1, jobs: 1}, io.Discard)
	if err != nil || records[0].OnTime.Low < records[1].OnTime.High {
		t.Fatalf("got %+v, %v", records, err)
	}
}

func TestAStarMarksIntervalsThatDoNotMeet(t *testing.T) {
	records := make([]ablationRecord, len(ablations))
	records[0].OnTime, records[1].OnTime, records[2].OnTime = stats.Share(99, 100), stats.Share(95, 100), stats.Share(50, 100)
	rows := ablationTable("", records, func(r ablationRecord) stats.Estimate { return r.OnTime.Times(100) }).Rows
	if got := []string{rows[0][1], rows[1][1], rows[2][1]}; !slices.Equal(got, []string{"99.0", "95.0", "50.0*"}) {
		t.Fatalf("got %v", got)
	}
}
