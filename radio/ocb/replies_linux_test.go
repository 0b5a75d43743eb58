package ocb

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

func attribute(kind uint16, data ...[]byte) []byte {
	b, err := netlink.MarshalAttributes([]netlink.Attribute{{Type: kind, Data: slices.Concat(data...)}})
	if err != nil {
		panic(err)
	}
	return b
}

func word(kind uint16, n uint32) []byte {
	return attribute(kind, binary.NativeEndian.AppendUint32(nil, n))
}

// sampleReply has the attributes of an interface, a radio, a station and a survey.
func sampleReply() []byte {
	const minus70, minus95 = 256 - 70, 256 - 95
	return slices.Concat(
		word(unix.NL80211_ATTR_WIPHY, 1), word(unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_OCB), word(unix.NL80211_ATTR_WIPHY_FREQ, 5900),
		word(unix.NL80211_ATTR_CHANNEL_WIDTH, unix.NL80211_CHAN_WIDTH_10), word(unix.NL80211_ATTR_WIPHY_TX_POWER_LEVEL, 2000),
		attribute(unix.NL80211_ATTR_SUPPORTED_IFTYPES, attribute(unix.NL80211_IFTYPE_OCB)),
		attribute(unix.NL80211_ATTR_WIPHY_BANDS|netlink.Nested, attribute(1, attribute(unix.NL80211_BAND_ATTR_FREQS, attribute(0,
			word(unix.NL80211_FREQUENCY_ATTR_FREQ, 5900), attribute(unix.NL80211_FREQUENCY_ATTR_NO_IR), word(unix.NL80211_FREQUENCY_ATTR_MAX_TX_POWER, 2300))))),
		attribute(unix.NL80211_ATTR_MAC, []byte{2, 0, 0, 0, 0, 0}),
		attribute(unix.NL80211_ATTR_STA_INFO, word(unix.NL80211_STA_INFO_INACTIVE_TIME, 40), attribute(unix.NL80211_STA_INFO_SIGNAL, []byte{minus70}),
			word(unix.NL80211_STA_INFO_TX_PACKETS, 9), word(unix.NL80211_STA_INFO_TX_RETRIES, 2),
			attribute(unix.NL80211_STA_INFO_TX_BITRATE|netlink.Nested, word(unix.NL80211_RATE_INFO_BITRATE32, 45))),
		attribute(unix.NL80211_ATTR_SURVEY_INFO, word(unix.NL80211_SURVEY_INFO_FREQUENCY, 5900), attribute(unix.NL80211_SURVEY_INFO_NOISE, []byte{minus95}),
			attribute(unix.NL80211_SURVEY_INFO_TIME, binary.NativeEndian.AppendUint64(nil, 1000)),
			attribute(unix.NL80211_SURVEY_INFO_TIME_BUSY, binary.NativeEndian.AppendUint64(nil, 250)),
			attribute(unix.NL80211_SURVEY_INFO_TIME_TX, binary.NativeEndian.AppendUint64(nil, 30))),
		attribute(unix.NL80211_ATTR_SUPPORT_10_MHZ),
	)
}

// No reply gives a width or an age that cannot be, or changes how the replies around it are read.
func FuzzReplies(f *testing.F) {
	sample := sampleReply()
	f.Add(sample)
	f.Add(sample[:len(sample)-5])
	f.Add(slices.Concat(attribute(unix.NL80211_ATTR_MAC, []byte{2}), attribute(unix.NL80211_ATTR_STA_INFO, word(unix.NL80211_STA_INFO_INACTIVE_TIME, 1<<32-1))))
	f.Add([]byte{0xff, 0xff, 1, 0, 0, 0, 0, 0, 2, 0})
	f.Fuzz(func(t *testing.T, reply []byte) {
		odd, good := parse(reply), parse(sample)
		if l := readLink(link{}, odd); l.width != 0 && (l.frequency == 0 || !slices.Contains([]int{5, 10, 20}, l.width)) {
			t.Errorf("the link is %+v", l)
		}
		for _, s := range readStations([]attributes{odd}) {
			if s.silent < 0 {
				t.Errorf("a station was heard %v ago", s.silent)
			}
		}
		if l := readLink(link{}, good); !l.ocb || l.phy != 1 || l.frequency != 5900 || l.width != 10 || *l.power != 20 {
			t.Errorf("the link is %+v", l)
		}
		if c := readCapabilities([]attributes{odd, good}, 1, 5900); c != (capabilities{true, true, c.quarter, channel{listed: true, noIR: true, maxPower: 23}}) {
			t.Errorf("the radio can %+v", c)
		}
		if s := readStations([]attributes{odd, good})[mac{2}]; s != (station{-70, 40 * time.Millisecond, sending{9, 2, true, 4.5e6}}) {
			t.Errorf("the station is %+v", s)
		}
		if s := readSurvey([]attributes{odd, good}, 5900); s != (survey{-95, 1000, 250, 30 * time.Millisecond, true}) && s != readSurvey([]attributes{odd}, 5900) {
			t.Errorf("the survey is %+v", s)
		}
	})
}
