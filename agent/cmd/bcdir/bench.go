package main

import (
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/bcdir/bcdir/agent/internal/services/bench"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// benchCommand names the arithmetic kernel in use, and times three things on one core:
//
//   - encoding 10 repair symbols for a block of 20, 40 and 60 symbols of 1,200 bytes;
//   - decoding such a block with 10% and 30% of its source symbols lost, in a new pattern each time;
//   - one round of the bandit, which is a draw and an update, with 70 features.
//
// Each figure is the median of nine batches, after one to warm up. JSON gives them in microseconds.
var benchCommand = command{
	name: "bench", summary: "time encoding, decoding and the bandit on this processor", reports: true,
	examples: []string{"bcdir bench", "bcdir bench --duration 20s --json"},
	define: func(flags *pflag.FlagSet) action {
		duration := flags.String("duration", "3s", "the `TIME` to spend on all the measurements together")
		return func(_ context.Context, sh *shell) error {
			total, err := units.ParseDuration(*duration)
			if err != nil {
				return usagef("--duration: %v", err)
			}
			r, err := bench.Run(total)
			if err != nil {
				return err
			}
			return report(sh, r, formatBench(r))
		}
	},
}

func formatBench(r bench.Report) string {
	rows := []string{fmt.Sprintf("K\tENCODE %d REPAIR\tDECODE, 10%% LOST\tDECODE, 30%% LOST", r.RepairSymbols)}
	for _, b := range r.Blocks {
		row := fmt.Sprint(b.K)
		for _, us := range []float64{b.EncodeUS, b.Decode10US, b.Decode30US} {
			row += fmt.Sprintf("\t%.1f us (%.0f MB/s)", us, float64(b.K*r.SymbolBytes)/us)
		}
		rows = append(rows, row)
	}
	return fmt.Sprintf("Kernel %s on %s. One block of K symbols of %d bytes, on one core:\n\n%s\nOne bandit round, a draw and an update at %d features: %.1f us\n",
		r.Kernel, r.Arch, r.SymbolBytes, table(rows), r.Features, r.RoundUS)
}
