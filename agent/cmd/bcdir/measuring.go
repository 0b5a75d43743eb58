package main

import (
	"context"
	"errors"
	"net/http"
	"sync"

	"github.com/rs/zerolog"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/config"
	"github.com/bcdir/bcdir/agent/internal/control"
	"github.com/bcdir/bcdir/agent/internal/hardware"
	"github.com/bcdir/bcdir/agent/internal/metrics"
	"github.com/bcdir/bcdir/agent/internal/trial"
	"github.com/bcdir/bcdir/board/gpsd"
)

// measuring is the part of a running agent that serves trials, metrics and the
// policy. None of its faults stops the agent: each is logged.
type measuring struct {
	config *config.Config
	log    *zerolog.Logger
	trials *trial.Service
	gps    *gpsd.Client // nil if there is none
	tcp    *http.Server // likewise
	boot   sync.WaitGroup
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
func (m *measuring) start(node *hardware.Unit) (routes func(*http.ServeMux)) {
	c := m.config
	if c.Trial.GPSD != "" {
		m.gps = gpsd.Open(c.Trial.GPSD)
	}
	m.trials.Attach(node)
	if c.Trial.Plan.To != "" {
		m.boot.Go(m.runBootTrial)
	}
	page := metrics.Handler(buildVersion().Version, node.Status)
	if c.Metrics != "" {
		var err error
		if m.tcp, err = metrics.Serve(c.Metrics, page); err != nil {
			m.log.Error().Err(err).Msg("metrics are on the local socket only")
		} else {
			m.log.Info().Str("address", m.tcp.Addr).Msg("serving metrics")
		}
	}
	return func(mux *http.ServeMux) {
		mux.Handle("GET /metrics", page)
		control.TrialRoutes(m.trials)(mux)
		control.PolicyRoutes(node.Agent)(mux)
	}
}

func (m *measuring) runBootTrial() {
	t := m.config.Trial
	m.log.Info().Str("peer", t.Plan.To).Str("dir", t.Dir).Msg("starting the config's trial")
	if err := m.trials.RunInto(context.Background(), t.Plan, t.Dir, t.Quota); err != nil && !errors.Is(err, agent.ErrClosed) {
		m.log.Error().Err(err).Msg("the config's trial failed")
		return
	}
	m.log.Info().Msg("the config's trial has ended")
}

func (m *measuring) close() {
	m.trials.Close()
	m.boot.Wait()
	if m.gps != nil {
		m.gps.Close()
	}
	if m.tcp != nil {
		m.tcp.Close()
	}
}
