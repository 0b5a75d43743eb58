//go:build !linux

package metrics

import (
	"io"

	vm "github.com/VictoriaMetrics/metrics"
)

// writeProcess writes the usual go_ and process_ metrics. A workstation has room for the library.
func writeProcess(w io.Writer) { vm.WriteProcessMetrics(w) }
