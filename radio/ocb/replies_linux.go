package ocb

import (
	"encoding/binary"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// attributes is one level of a netlink message. What is missing or has the wrong
// size reads as zero.
type attributes map[uint16][]byte

func parse(data []byte) attributes {
	list, _ := netlink.UnmarshalAttributes(data) // a malformed level is an empty one
	a := make(attributes, len(list))
	for _, item := range list {
		a[item.Type&^(netlink.Nested|netlink.NetByteOrder)] = item.Data
	}
	return a
}

func (a attributes) has(kind uint16) bool { _, ok := a[kind]; return ok }

func (a attributes) integer(kind uint16) int64 {
	switch b := a[kind]; len(b) {
	case 1:
		return int64(int8(b[0]))
	case 4:
		return int64(int32(binary.NativeEndian.Uint32(b)))
	case 8:
		return int64(binary.NativeEndian.Uint64(b))
	}
	return 0
}

func readLink(l link, a attributes) link {
	l.phy = uint32(a.integer(unix.NL80211_ATTR_WIPHY))
	l.ocb = a.integer(unix.NL80211_ATTR_IFTYPE) == unix.NL80211_IFTYPE_OCB
	l.frequency = int(a.integer(unix.NL80211_ATTR_WIPHY_FREQ))
	for width, code := range widths {
		if l.frequency != 0 && int64(code) == a.integer(unix.NL80211_ATTR_CHANNEL_WIDTH) {
			l.width = width
		}
	}
	if a.has(unix.NL80211_ATTR_WIPHY_TX_POWER_LEVEL) {
		l.power = new(int(a.integer(unix.NL80211_ATTR_WIPHY_TX_POWER_LEVEL) / 100))
	}
	return l
}

func readCapabilities(replies []attributes, phy uint32, frequency int) (c capabilities) {
	for _, a := range replies {
		if a.integer(unix.NL80211_ATTR_WIPHY) != int64(phy) {
			continue
		}
		c.ocb = c.ocb || parse(a[unix.NL80211_ATTR_SUPPORTED_IFTYPES]).has(unix.NL80211_IFTYPE_OCB)
		c.half, c.quarter = c.half || a.has(unix.NL80211_ATTR_SUPPORT_10_MHZ), c.quarter || a.has(unix.NL80211_ATTR_SUPPORT_5_MHZ)
		for _, band := range parse(a[unix.NL80211_ATTR_WIPHY_BANDS]) {
			for _, entry := range parse(parse(band)[unix.NL80211_BAND_ATTR_FREQS]) {
				if f := parse(entry); f.integer(unix.NL80211_FREQUENCY_ATTR_FREQ) == int64(frequency) {
					c.channel = channel{
						listed:   true,
						disabled: f.has(unix.NL80211_FREQUENCY_ATTR_DISABLED),
						noIR:     f.has(unix.NL80211_FREQUENCY_ATTR_NO_IR),
						radar:    f.has(unix.NL80211_FREQUENCY_ATTR_RADAR),
						no10MHz:  f.has(unix.NL80211_FREQUENCY_ATTR_NO_10MHZ),
						no20MHz:  f.has(unix.NL80211_FREQUENCY_ATTR_NO_20MHZ),
						maxPower: int(f.integer(unix.NL80211_FREQUENCY_ATTR_MAX_TX_POWER) / 100),
					}
				}
			}
		}
	}
	return c
}

func readStations(replies []attributes) map[mac]station {
	found := make(map[mac]station, len(replies))
	for _, a := range replies {
		// Without its age, a signal may be minutes old.
		if info := parse(a[unix.NL80211_ATTR_STA_INFO]); len(a[unix.NL80211_ATTR_MAC]) == len(mac{}) && info.has(unix.NL80211_STA_INFO_INACTIVE_TIME) {
			found[mac(a[unix.NL80211_ATTR_MAC])] = station{
				signal: int(info.integer(unix.NL80211_STA_INFO_SIGNAL)),
				silent: time.Duration(uint32(info.integer(unix.NL80211_STA_INFO_INACTIVE_TIME))) * time.Millisecond,
				sending: sending{
					packets: uint32(info.integer(unix.NL80211_STA_INFO_TX_PACKETS)),
					retries: uint32(info.integer(unix.NL80211_STA_INFO_TX_RETRIES)),
					counted: info.has(unix.NL80211_STA_INFO_TX_PACKETS) && info.has(unix.NL80211_STA_INFO_TX_RETRIES),
					bitrate: 100_000 * int64(uint32(parse(info[unix.NL80211_STA_INFO_TX_BITRATE]).integer(unix.NL80211_RATE_INFO_BITRATE32))),
				},
			}
		}
	}
	return found
}

func readSurvey(replies []attributes, frequency int) survey {
	for _, a := range replies {
		if info := parse(a[unix.NL80211_ATTR_SURVEY_INFO]); info.integer(unix.NL80211_SURVEY_INFO_FREQUENCY) == int64(frequency) {
			return survey{
				noise:   int(info.integer(unix.NL80211_SURVEY_INFO_NOISE)),
				total:   uint64(info.integer(unix.NL80211_SURVEY_INFO_TIME)),
				busy:    uint64(info.integer(unix.NL80211_SURVEY_INFO_TIME_BUSY)),
				sending: time.Duration(info.integer(unix.NL80211_SURVEY_INFO_TIME_TX)) * time.Millisecond,
				timed:   info.has(unix.NL80211_SURVEY_INFO_TIME) && info.has(unix.NL80211_SURVEY_INFO_TIME_BUSY),
			}
		}
	}
	return survey{}
}
