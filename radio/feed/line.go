package feed

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/bcdir/bcdir/radio"
)

// parseLine reads one line, such as "peer=192.0.2.7 sinr=18.5 load=0.35".
func parseLine(line string) (peer netip.Addr, r radio.Reading, err error) {
	line, _, _ = strings.Cut(line, "#")
	seen := map[string]bool{}
	for word := range strings.FieldsSeq(line) {
		key, value, _ := strings.Cut(word, "=")
		switch {
		case seen[key]:
			err = fmt.Errorf("%s is given twice", key)
		case key == "peer":
			if peer, err = netip.ParseAddr(value); err != nil {
				err = errors.New("peer is not an IP address")
			}
		case key == "sinr":
			r.SINR, err = number(key, value, -50, 100)
		case key == "load":
			r.Load, err = number(key, value, 0, 1)
		case key == "airtime":
			var seconds float64
			seconds, err = number(key, value, 0, 1e9)
			r.Airtime, r.HasAirtime = time.Duration(seconds*float64(time.Second)), true
		default:
			err = fmt.Errorf("%.20q is not peer, sinr, load or airtime", key)
		}
		if seen[key] = true; err != nil {
			return peer, r, err
		}
	}
	if r.HasSINR, r.HasLoad = seen["sinr"], seen["load"]; r.HasSINR != seen["peer"] {
		return peer, r, errors.New("peer and sinr go together")
	}
	return plain(peer), r, nil
}

func plain(ip netip.Addr) netip.Addr { return ip.Unmap().WithZone("") }

func number(key, text string, least, most float64) (float64, error) {
	if n, err := strconv.ParseFloat(text, 64); err == nil && n >= least && n <= most {
		return n, nil
	}
	return 0, fmt.Errorf("%s is not a number from %g to %g", key, least, most)
}
