package main

import (
	"math"
	"strings"
	"testing"
)

func TestAMessagesForecastIsNearTheAgents(t *testing.T) {
	records := jsonLines[actionRecord](t, "model --link far --size 30KB --deadline 120ms --scheme fixed:13,2,0 --agent 100 --runs 200")
	if len(records) != 2 || records[0].Role != "cheapest" || records[0].OnTime < 0.99 || records[1].Role != "given" {
		t.Fatalf("%+v", records)
	}
	for _, r := range records {
		if math.Abs(r.OnTime-r.AgentOnTime.Value) > 0.12 || math.Abs(r.Overhead-r.AgentOverhead.Value) > 0.1 {
			t.Errorf("%s: forecast %.2f at %.2f, agent %v at %v", r.Scheme, r.OnTime, r.Overhead, r.AgentOnTime, r.AgentOverhead)
		}
	}
}

func TestAMessageThatCannotBeOnTimeIsToldSo(t *testing.T) {
	if r := jsonLines[actionRecord](t, "model --size 100KB --deadline 60ms --loss 0 --runs 1")[0]; r.Role != "best" || r.Bound != 0 || r.OnTime != 0 {
		t.Errorf("%+v", r)
	}
}

func TestFlagsThatDoNotSuitAMessageAreRefused(t *testing.T) {
	for flags, want := range map[string]string{
		"--link mac": "flat links", "--size 2MB": "--size", "--size 1KB --k 3": "--k is for one block", "--scheme bcdir": "fixed:K,R,M",
		"--scheme fixed:0,1,1": "K from 1", "--loss 0.1 --beta 0.2": "not both", "--target 1": "--target",
	} {
		var stdout, stderr strings.Builder
		if status := run(strings.Fields("model "+flags), &stdout, &stderr); status != 2 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: status %d: %s", flags, status, &stderr)
		}
	}
}
