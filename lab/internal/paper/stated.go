package paper

import "time"

// place is a point of the paper's figures of completion.
type place struct {
	scheme   string
	perHour  int
	deadline time.Duration
}

// statedOnTime is every share on time that the paper's text gives, in per cent. FlEC's are upper limits.
var statedOnTime = map[place]float64{
	{system, 600, 200 * ms}: 14, {fecOnly, 600, 200 * ms}: 11, {dirOnly, 600, 200 * ms}: 5, {quic, 600, 200 * ms}: 10,
	{system, 600, 500 * ms}: 68, {fecOnly, 600, 500 * ms}: 62, {dirOnly, 600, 500 * ms}: 60, {quic, 600, 500 * ms}: 58, {flec, 600, 500 * ms}: 35,
	{system, 900, 500 * ms}: 58, {quic, 900, 500 * ms}: 43, {flec, 900, 500 * ms}: 22,
	{system, 1200, 500 * ms}: 55, {quic, 1200, 500 * ms}: 36, {flec, 1200, 500 * ms}: 15,
}

// What the text says of the other figures, by scheme.
var (
	statedOverhead = map[string]string{system: "QUIC's + 15 to 25", quic: "the lowest", flec: "over BC-DIR's", fecOnly: "over BC-DIR's", dirOnly: "over BC-DIR's"}
	statedDelay    = map[string]string{system: "under 1100", quic: "over BC-DIR's up to 600", flec: "about 3500"}
	statedRounds   = map[string]string{system: "under 3", quic: "nearly 6 at 1200", flec: "over 10 at 1200"}
	statedSmall    = map[string]string{system: "QUIC's + 3", quic: "the lowest", flec: "QUIC's + 8"}
	statedLarge    = map[string]string{system: "QUIC's − 1", flec: "over BC-DIR's"}
)
