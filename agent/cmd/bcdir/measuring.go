package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/config"
	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/metrics"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
	"github.com/bcdir/bcdir/board/gpsd"
)

// measuring is the part of a running agent that serves trials, metrics and the
// policy. None of its faults stops the agent: each is a warning in its status.
type measuring struct {
	config  *config.Config
	log     *zerolog.Logger
	trials  *trial.Service
	gps     *gpsd.Client // nil if there is none
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// newMeasuring adds its handlers to settings.
func newMeasuring(c *config.Config, settings *agent.Config) *measuring {
	m := &measuring{config: c, log: settings.Log}
	options := trial.Options{Version: buildVersion().Version, Serve: c.Trial.Serve}
	if c.Trial.GPSD != "" {
		options.Position = func() (gpsd.Fix, error) { return m.gps.Fix() }
	}
	m.trials = trial.New(settings, options)
	return m
}

// start returns its routes of the local API.
func (m *measuring) start(node servedNode) (routes func(*http.ServeMux)) {
	c := m.config
	if c.Trial.GPSD != "" {
		m.gps = gpsd.Open(c.Trial.GPSD)
	}
	m.trials.Attach(node)
	if c.Trial.Plan.To != "" {
		boot := &trial.Boot{Plan: c.Trial.Plan, Folder: c.Folder(c.Trial.Dir), Quota: c.Trial.Quota}
		node.Watch(boot.Err)
		m.workers.Go(func() { m.runBootTrial(boot) })
	}
	page := metrics.Handler(buildVersion().Version, node.Status)
	var ctx context.Context
	if ctx, m.stop = context.WithCancel(context.Background()); c.Metrics != "" {
		node.Watch(m.serveMetrics(ctx, page))
	}
	return func(mux *http.ServeMux) {
		mux.Handle("GET /metrics", page)
		control.TrialRoutes(m.trials)(mux)
		control.PolicyRoutes(node.Agent)(mux)
	}
}

// serveMetrics keeps trying until ctx ends, since the address may belong to an
// interface that is not up yet. The fault says why it has not succeeded.
func (m *measuring) serveMetrics(ctx context.Context, page http.Handler) (fault func() error) {
	var last atomic.Pointer[error]
	listen := func() (ok bool) {
		server, err := metrics.Serve(m.config.Metrics, page)
		if err != nil {
			last.Store(new(fmt.Errorf("metrics are on the local socket only: %w", err)))
			return false
		}
		last.Store(new(error))
		m.log.Info().Str("address", server.Addr).Msg("serving metrics")
		m.workers.Go(func() {
			<-ctx.Done()
			server.Close()
		})
		return true
	}
	ok := listen()
	m.workers.Go(func() {
		for tick := time.Tick(time.Second); !ok; ok = listen() {
			select {
			case <-tick:
			case <-ctx.Done():
				return
			}
		}
	})
	return func() error { return *last.Load() }
}

func (m *measuring) runBootTrial(boot *trial.Boot) {
	m.log.Info().Str("peer", boot.Plan.To).Str("dir", boot.Folder.Path()).Msg("starting the config's trial")
	if err := boot.Run(m.trials); err == nil || errors.Is(err, agent.ErrClosed) { // any other error is among the warnings
		m.log.Info().Msg("the config's trial has ended")
	}
}

func (m *measuring) close() error {
	m.stop()
	m.trials.Close()
	m.workers.Wait()
	if m.gps != nil {
		m.gps.Close()
	}
	return nil
}
