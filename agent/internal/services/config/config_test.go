package config

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/agent/internal/services/trial"
	"github.com/bcdir/bcdir/agent/internal/syntax/pubkey"
	"github.com/bcdir/bcdir/board"
	"github.com/bcdir/bcdir/radio/ocb"
)

// The public keys of RFC 8032's first two test vectors.
const (
	ownKey  = "bcdir125njqamcweflpvkl73j4szahhihoc4xt3ktcgjnpaingr5yhkencd7rr"
	peerKey = "bcdir1hvabpq7iioevvevxbktu2g36xsojqlgpf3cjndgazvk7ckxumygdt5yt"
)

const fullPath = "testdata/full.toml"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func pinAt(text string) board.Pin { return must(board.ParsePin(text)) }

func fullText() string { return string(must(os.ReadFile(fullPath))) }

func TestEveryKeyReachesItsField(t *testing.T) {
	dir := must(filepath.Abs("testdata"))
	want := &Config{
		enrolmentFile: "/data/enrolment", outbox: outbox.Config{Dir: "/data/outbox", Quota: 20e6},
		Node: agent.Config{
			Name: "rsu-é", Listen: "[::]:5000", StateDir: "/data/state", MountRecord: filepath.Join(dir, "agent.mounts"), Inbox: filepath.Join(dir, "../in"), Scheme: "stream/reno",
			NoTurns: true, Interface: "wlan1", MTU: 1400, Rate: 4_500_000, IdleTimeout: time.Minute, Airtime: agent.Airtime{Duty: 0.0006, Adaptive: true}, QlogDir: "/tmp/qlog",
			Limits:  agent.Limits{ObjectSize: 100_000, Peers: 3, PeerMemory: 64 << 20, NodeMemory: 128 << 20, InboxQuota: 5e9},
			Metered: agent.Metered{Bulk: true, Daily: 50e6, Monthly: 1e9},
			Peers: []agent.Peer{{
				Name: "obu", Key: must(pubkey.Parse(peerKey)), Address: "[fe80::1%wlan0]:4433",
				Paths: []agent.Path{{Address: "depot.example:4433", Interface: "wwan0", Metered: true}},
			}},
		},
		KeyFile: filepath.Join(dir, "rfc8032-test1.pem"), Socket: "/run/bcdir/api.sock", SocketGroup: "123", LogLevel: "debug", LogFormat: "json",
		StateMTD: "/dev/mtd3", Radio: ocb.Config{Interface: "wlan0", Frequency: 5900, Width: 20, Power: new(0), Noise: new(-95)},
		Board: board.Config{
			RadioPower: pinAt("a:1"), RadioEnable: pinAt("a:2"), RadioReset: pinAt("a:3 active-low"), RadioStep: time.Second, RadioTimeout: time.Minute,
			LinkLED: pinAt("led:green"), FaultLED: pinAt("a:4"), Ignition: pinAt("a:5"), PowerFail: pinAt("a:6"),
			Temperature: "/sys/temp", Hot: 70, HotDuty: 0.011, Watchdog: "/dev/watchdog1", WatchdogTimeout: 20 * time.Second,
		},
		Trial: Trial{GPSD: "127.0.0.1:2947", Dir: "/data/trials", Quota: 1e9, Plan: trial.Plan{
			To: "obu", Direction: "both", Schemes: []string{"bcdir", "fixed:40,10,2/reno"}, Size: 20_000, Count: 50, Late: "deliver",
			Duration: trial.Millis(time.Hour), Interval: trial.Millis(time.Second), Deadline: trial.Millis(100 * time.Millisecond),
		}},
		OTA: ota.Config{
			Dir: "/data/updates", KeyFile: "/etc/keys", Hardware: "obu-a", VersionFile: "/etc/version", Manual: true,
			Installer: install.Installer{Preset: "rauc", Command: "sudo rauc install {image}", Statuses: "0=reboot", Timeout: time.Minute},
		},
		Metrics: "[::1]:9464",
		path:    fullPath, dir: dir,
	}
	forms := savedForms(fullText())
	forms["printed"] = []byte(want.TOML())
	for form, raw := range forms {
		if got, err := parse(fullPath, raw, nil); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", form, got, err)
		}
	}
}

// savedForms returns text as various editors save it.
func savedForms(text string) map[string][]byte {
	wide := func(order binary.AppendByteOrder, text string) (raw []byte) {
		for _, code := range utf16.Encode([]rune(text)) {
			raw = order.AppendUint16(raw, code)
		}
		return raw
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string][]byte{
		"clean":            []byte(text),
		"BOM and CRLF":     []byte("\uFEFF" + crlf),
		"no last newline":  []byte(strings.TrimSpace(text)),
		"UTF-16LE":         wide(binary.LittleEndian, "\uFEFF"+crlf),
		"UTF-16BE":         wide(binary.BigEndian, "\uFEFF"+text),
		"UTF-16LE, no BOM": wide(binary.LittleEndian, text),
		"Latin-1 comment":  []byte(strings.Replace(text, "Café", "Caf\xe9", 1)),
		"pasted key":       []byte(strings.Replace(text, peerKey, " \u00a0"+strings.ToUpper(peerKey)+"\t", 1)),
	}
}

func TestEveryKeyHasAVariableThatOverridesTheFile(t *testing.T) {
	full := must(Load(fullPath, nil))
	defaults := must(parse(fullPath, []byte(`listen = ":1"`), nil))
	environ := []string{"HOME=/", "BCDIRX=1"}
	for _, s := range settings {
		if s.get(full) == s.get(defaults) && s.key != "radio.feed" { // a feed excludes an interface
			t.Errorf("%s leaves %s at its default", fullPath, s.key)
		}
		environ = append(environ, s.variable()+"="+s.get(defaults))
	}
	defaults.Node.Peers = full.Node.Peers
	if got, err := Load(fullPath, environ); !reflect.DeepEqual(got, defaults) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestMistakesNameThePlaceAndTheFix(t *testing.T) {
	peer := "[[peer]]\nname = \"obu\"\nkey = \"" + peerKey + "\"\n"
	for input, want := range map[string]string{
		`naem = "x"`:                          `f.toml: unknown key "naem"; did you mean name?`,
		`Scheme = "paper"`:                    `did you mean scheme?`,
		`mtu = 1400`:                          `did you mean mtu, under [link]?`,
		"[log]\ninbox = \"x\"":                `"log.inbox"; did you mean inbox, above the first section?`,
		"[limit]\nobject_size = \"1MB\"":      `did you mean object_size, under [limits]?`,
		"[storage]":                           `unknown key "storage"; bcdir help config`,
		`"log.level" = "debug"`:               `without quotes`,
		`log = "debug"`:                       `log is a section`,
		"[link]\nidle_timeout = 100":          `f.toml: link.idle_timeout: "100" is not a time with a unit`,
		"[link]\nrate = 12Mbit/s":             `f.toml: line 3: cannot read "rate = 12Mbit/s"`,
		"[link]\nrate = \"12MB\"":             `link.rate: "12MB" is not a rate`,
		"[link]\nmtu = 9000":                  `f.toml: link.mtu: mtu 9000 is outside`,
		"[link]\nmtu = 9000\nrate=\"1bps\"":   `f.toml: link.mtu: mtu 9000 is outside`,
		"[limits]\nobject_size = 100":         `limits.object_size: "100" is not a size with a unit`,
		"[limits]\ninbox_quota = \"0B\"":      `must be more than zero`,
		"[limits]\npeer_memory = \"1GiB\"":    `limits.node_memory: node memory`,
		"[limits]\npeers = 0":                 `limits.peers: "0" is not a whole number of at least 1`,
		"[trial]\nto = \"rsu\"":               `trial.to: no [[peer]] is named "rsu"`,
		"[trial]\nschemes = \"bcdir warp\"":   `trial: unknown scheme "warp"`,
		"[trial]\ngpsd = \"localhost\"":       `trial.gpsd: "localhost" is not HOST:PORT`,
		"[ota]\ninstaller = \"apt\"":          `ota: installer "apt" is not one of`,
		"[ota]\nhardware = \"obu a\"":         `ota.hardware: hardware "obu a": use`,
		`scheme = "warp"`:                     `"warp"`,
		`name = ["a"]`:                        `name: give one value`,
		"name = \"caf\xe9\"":                  `save it as UTF-8`,
		`inbox = ""`:                          `inbox: the path is empty`,
		`inbox = "~/in"`:                      `~ is not expanded`,
		`listen = ":2"`:                       `listen is already defined`,
		"[peer]\nname = \"obu\"":              `[[peer]], in double brackets`,
		"[[peers]]\nname = \"obu\"":           `did you mean [[peer]]`,
		"[[peer]]":                            `peer number 1: name is missing`,
		"[[peer]]\nname = \"obu\"":            `peer "obu": key: a public key starts with`,
		peer + `addr = "a:1"`:                 `peer "obu": unknown key "addr"; did you mean address?`,
		peer + `scheme = "paper"`:             `did you mean scheme, above the first section?`,
		peer + `address = "host"`:             `f.toml: peer "obu": address "host" is not HOST:PORT`,
		peer + `metered = true`:               `did you mean metered, with the address, under [[peer.path]]?`,
		"[[peer.path]]\naddress = \"a:1\"":    `[[peer]], in double brackets`,
		peer + "[[path]]\naddress = \"a:1\"":  `did you mean [[peer.path]]?`,
		"[metered]\ndayly = \"1MB\"":          `"metered.dayly"; did you mean daily?`,
		"[metered]\nmonthly = 500":            `metered.monthly: "500" is not a size with a unit`,
		"[trial]\nto = \"@rsu\"":              `trial.to: @rsu needs fleet.interface`,
		peer + peer:                           `f.toml: peer "obu" is listed twice`,
		strings.Repeat("#", maxFileSize):      `at most 1 MiB`,
		"a = " + strings.Repeat("[", 500_000): `f.toml: line 2: nested too deeply`,
		strings.Repeat("a.", 500_000):         `nested too deeply`,
		"BCDIR_LOGLEVEL=debug":                `BCDIR_LOGLEVEL: unknown environment variable; did you mean BCDIR_LOG_LEVEL?`,
		"BCDIR_LOG_LEVEL=loud":                `BCDIR_LOG_LEVEL: "loud" is not one of debug, info`,
		"BCDIR_LISTEN=4433":                   `BCDIR_LISTEN: listen: address "4433"`,
		"BCDIR_LINK_IDLE_TIMEOUT=1s":          `BCDIR_LINK_IDLE_TIMEOUT: idle timeout 1s is outside`,
	} {
		text, environ := "listen = \":1\"\n"+input, []string(nil)
		if strings.HasPrefix(input, envPrefix) {
			text, environ = `listen = ":1"`, []string{input}
		}
		_, err := parse("f.toml", []byte(text), environ)
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.40q:\n got %.300v\nwant %s", input, err, want)
		}
	}
}
