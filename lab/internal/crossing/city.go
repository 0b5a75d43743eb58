package crossing

import "math"

// Lengths are in metres, from the centre of the crossing.
const (
	armLength = 300
	// frontage is where the four blocks of buildings begin: past two lanes of 3.2 m and a pavement.
	frontage      = 10
	antennaHeight = 1.9

	transmitPower = 13.0103 // dBm: 20 mW
	leastPower    = -110    // dBm
	frequency     = 5.89e9  // Hz
	wallLoss      = 9       // dB
	indoorLoss    = 0.4     // dB a metre
)

type point struct{ x, y, z float64 }

// roadside is the RSU's antenna, on the pavement at one corner.
var roadside = point{8, 8, 3}

// receivedPower is what an antenna at b gets from one at a, in dBm.
func receivedPower(a, b point) float64 {
	const lightSpeed = 299_792_458
	ground := math.Hypot(a.x-b.x, a.y-b.y)
	distance := max(math.Hypot(ground, a.z-b.z), 1)
	power := transmitPower - 20*math.Log10(4*math.Pi*distance*frequency/lightSpeed)
	for _, block := range [][2]float64{{1, 1}, {1, -1}, {-1, 1}, {-1, -1}} {
		x0, x1 := behindFrontage(block[0]*a.x, block[0]*b.x)
		y0, y1 := behindFrontage(block[1]*a.y, block[1]*b.y)
		if indoors := min(x1, y1) - max(x0, y0); indoors > 0 {
			power -= 2*wallLoss + indoorLoss*indoors*ground
		}
	}
	return power
}

// behindFrontage returns the part of the way from a to b, within 0 to 1, that lies past the frontage.
func behindFrontage(a, b float64) (from, to float64) {
	switch {
	case a > frontage && b > frontage:
		return 0, 1
	case a > frontage:
		return 0, (frontage - a) / (b - a)
	case b > frontage:
		return (frontage - a) / (b - a), 1
	}
	return 0, 0
}

// receivedWatts is zero for a signal too weak to count.
func receivedWatts(a, b point) float64 {
	power := receivedPower(a, b)
	if power < leastPower {
		return 0
	}
	return math.Pow(10, power/10-3)
}
