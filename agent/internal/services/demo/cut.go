package demo

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

const (
	// cutAfter is how far into an object its path is cut.
	cutAfter = 10 * time.Millisecond
	// tileEvery spaces the objects, so that a stage has as many for every scheme that keeps up.
	tileEvery = 250 * time.Millisecond
)

// cutSchemes share a congestion controller. One uses both paths at once, and the other fails over.
var cutSchemes = []string{"bcdir", "stream/radio"}

// stages divide Length. The first is the warm-up.
var stages = []struct {
	until    time.Duration
	firstCut bool
}{{warmUp, false}, {8 * time.Second, false}, {13 * time.Second, true}, {Length, false}}

// CutReport is the outcome of a run on two paths.
type CutReport struct {
	Link          string  `json:"link"`
	SecondLink    string  `json:"second_link"`
	SecondMetered bool    `json:"second_metered"`
	ObjectBytes   int     `json:"object_bytes"`
	DeadlineMS    float64 `json:"deadline_ms"`
	WarmUpS       float64 `json:"warm_up_s"`
	// Verified counts the objects that were compared with what was sent.
	Verified int     `json:"verified"`
	Stages   []Stage `json:"stages"`
}

// Stage is one scheme's figures for the objects that started in a stretch of time.
type Stage struct {
	Scheme   string  `json:"scheme"`
	FromS    float64 `json:"from_s"`
	UntilS   float64 `json:"until_s"`
	FirstCut bool    `json:"first_cut"`
	Objects  int     `json:"objects"`
	OnTime   int     `json:"on_time"`
	// A delay is null if the object of that rank never arrived.
	DelayP50MS *float64 `json:"delay_p50_ms"`
	DelayMaxMS *float64 `json:"delay_max_ms"`
	// PathBytes is the UDP payload that was sent on each path, both ways, lost or not.
	PathBytes [2]int64 `json:"path_bytes"`
}

// RunCut sends content, or random bytes if it is empty, over the course's two paths
// by each scheme at once. It cuts the first path in mid-object, and later restores it.
func RunCut(ctx context.Context, course Course, content []byte) (CutReport, error) {
	content = orRandom(content)
	runs, errs := make([]cutRun, len(cutSchemes)), make([]error, len(cutSchemes))
	var group sync.WaitGroup
	for i, scheme := range cutSchemes {
		runs[i] = cutRun{scheme: scheme, content: content}
		group.Go(func() { errs[i] = runs[i].run(ctx, course) })
	}
	group.Wait()
	r := CutReport{
		Link: course.Name, SecondLink: course.Second.Name, SecondMetered: course.Metered,
		ObjectBytes: ObjectSize, DeadlineMS: units.Milliseconds(course.Deadline), WarmUpS: warmUp.Seconds(),
	}
	for _, run := range runs {
		r.Stages, r.Verified = append(r.Stages, run.counted...), r.Verified+run.verified
	}
	return r, errors.Join(errs...)
}

// cutRun takes one scheme through the stages.
type cutRun struct {
	*pair
	scheme   string
	content  []byte
	start    time.Time
	verified int
	counted  []Stage
}

func (r *cutRun) run(ctx context.Context, course Course) (err error) {
	r.start = time.Now()
	ctx, cancel := context.WithTimeout(ctx, cutOff)
	defer cancel()
	if r.pair, err = newPair(course); err != nil {
		return err
	}
	defer r.close()
	var from time.Duration
	for _, plan := range stages {
		stage := Stage{Scheme: r.scheme, FromS: from.Seconds(), UntilS: plan.until.Seconds(), FirstCut: plan.firstCut}
		if err := r.play(ctx, &stage, plan.until); err != nil {
			return err
		}
		if from > 0 {
			r.counted = append(r.counted, stage)
		}
		from = plan.until
	}
	return nil
}

// play sends objects, one at a time, until the stage is over.
func (r *cutRun) play(ctx context.Context, stage *Stage, until time.Duration) error {
	if first, left := r.links[0], until-time.Since(r.start); stage.FirstCut && left > cutAfter {
		// The path returns on time, even if an object is waiting for it.
		defer time.AfterFunc(cutAfter, func() { first.SetOutage(true) }).Stop()
		defer time.AfterFunc(left, func() { first.SetOutage(false) }).Stop()
		defer first.SetOutage(false)
	}
	before := [2]int64{carried(r.links[0]), carried(r.links[1])}
	var delays []time.Duration
	for tile := make([]byte, ObjectSize); time.Since(r.start) < until; stage.Objects++ {
		next := time.Now().Add(tileEvery)
		cut(tile, r.content, r.verified)
		result, err := r.send(ctx, r.scheme, r.verified, tile)
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			continue // it counts as never arrived, and every stage is over
		} else if err != nil {
			return err
		}
		r.verified, delays = r.verified+1, append(delays, result.Delay)
		if result.OnTime {
			stage.OnTime++
		}
		time.Sleep(time.Until(next))
	}
	slices.Sort(delays)
	stage.DelayP50MS, stage.DelayMaxMS = quantile(delays, stage.Objects, 0.5), quantile(delays, stage.Objects, 1)
	for i, link := range r.links {
		stage.PathBytes[i] = carried(link) - before[i]
	}
	return nil
}
