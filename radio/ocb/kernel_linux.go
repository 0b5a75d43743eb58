package ocb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// errRFKill means that the radio is switched off. Its number differs between architectures.
const errRFKill = unix.ERFKILL

// widths maps MHz to enum nl80211_chan_width.
var widths = map[int]uint32{5: unix.NL80211_CHAN_WIDTH_5, 10: unix.NL80211_CHAN_WIDTH_10, 20: unix.NL80211_CHAN_WIDTH_20_NOHT}

// linux speaks nl80211 for the radio, and rtnetlink for its IP interface.
type linux struct {
	wireless *genetlink.Conn
	family   uint16
	route    *netlink.Conn
	index    uint32 // of the interface last found
}

func dial() (kernel, error) {
	wireless, err := genetlink.Dial(nil)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	family, err := wireless.GetFamily(unix.NL80211_GENL_NAME)
	if err != nil {
		wireless.Close()
		return nil, fmt.Errorf("%w: the kernel has no nl80211; load the radio's driver", ErrAbsent)
	}
	route, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		wireless.Close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return &linux{wireless: wireless, family: family.ID, route: route}, nil
}

func (k *linux) close() {
	k.wireless.Close()
	k.route.Close()
}

func number(kind uint16, value uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, value)}
}

// ask sends a command about l, and returns each reply's attributes.
func (k *linux) ask(l link, command uint8, flags netlink.HeaderFlags, more ...netlink.Attribute) ([]attributes, error) {
	data, err := netlink.MarshalAttributes(append(more, number(unix.NL80211_ATTR_IFINDEX, l.index)))
	if err != nil {
		return nil, err
	}
	if err := k.wireless.SetDeadline(time.Now().Add(stuckAfter)); err != nil {
		return nil, err
	}
	replies, err := k.wireless.Execute(genetlink.Message{Header: genetlink.Header{Command: command}, Data: data}, k.family, netlink.Request|flags)
	all := make([]attributes, len(replies))
	for i, reply := range replies {
		all[i] = parse(reply.Data)
	}
	return all, cause(err)
}

func (k *linux) tell(l link, command uint8, more ...netlink.Attribute) error {
	_, err := k.ask(l, command, netlink.Acknowledge, more...)
	return err
}

func (k *linux) askRoute(kind netlink.HeaderType, flags netlink.HeaderFlags, data []byte) ([]netlink.Message, error) {
	if err := k.route.SetDeadline(time.Now().Add(stuckAfter)); err != nil {
		return nil, err
	}
	replies, err := k.route.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: data})
	return replies, cause(err)
}

// cause leaves the kernel's own error, without the socket call that carried it.
func cause(err error) error {
	if op, ok := errors.AsType[*netlink.OpError](err); ok {
		return op.Err
	}
	return err
}

func (k *linux) find(name string) (link, error) {
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return link{}, fmt.Errorf("%w: there is no such interface; check its name with iw dev, and its driver and power", ErrAbsent)
	}
	l := link{name: name, index: uint32(iface.Index), up: iface.Flags&net.FlagUp != 0}
	replies, err := k.ask(l, unix.NL80211_CMD_GET_INTERFACE, 0)
	if errors.Is(err, unix.ENODEV) || err == nil && len(replies) == 0 {
		return l, errors.New("it is not an nl80211 interface; for a vendor's radio, use a feed")
	} else if err != nil {
		return l, failed("reading its state", err)
	}
	if k.index != l.index {
		k.index = l.index
		renewZones()
	}
	return readLink(l, replies[0]), nil
}

// renewZones makes an address such as fe80::1%wlan0 follow an interface that has
// returned with a new index. Package net keeps the old one for a minute, unless
// it meets a zone that it does not know.
func renewZones() {
	if conn, err := net.ListenUDP("udp6", &net.UDPAddr{IP: net.IPv6loopback, Zone: "no such zone"}); err == nil {
		conn.Close()
	}
}

func (k *linux) capabilities(l link, frequency int) (capabilities, error) {
	// Only a split dump has the flags for widths, and the channels that bear them.
	replies, err := k.ask(l, unix.NL80211_CMD_GET_WIPHY, netlink.Dump, netlink.Attribute{Type: unix.NL80211_ATTR_SPLIT_WIPHY_DUMP})
	return readCapabilities(replies, l.phy, frequency), err
}

func (k *linux) setUp(l link, up bool) error {
	request := unix.IfInfomsg{Index: int32(l.index), Change: unix.IFF_UP}
	if up {
		request.Flags = unix.IFF_UP
	}
	data, err := binary.Append(nil, binary.NativeEndian, request)
	if err == nil {
		_, err = k.askRoute(unix.RTM_NEWLINK, netlink.Acknowledge, data)
	}
	return err
}

func (k *linux) setOCB(l link) error {
	return k.tell(l, unix.NL80211_CMD_SET_INTERFACE, number(unix.NL80211_ATTR_IFTYPE, unix.NL80211_IFTYPE_OCB))
}

func (k *linux) setPower(l link, dBm int) error {
	return k.tell(l, unix.NL80211_CMD_SET_WIPHY,
		number(unix.NL80211_ATTR_WIPHY_TX_POWER_SETTING, unix.NL80211_TX_POWER_FIXED),
		number(unix.NL80211_ATTR_WIPHY_TX_POWER_LEVEL, uint32(100*dBm)))
}

func (k *linux) join(l link, frequency, width int) error {
	return k.tell(l, unix.NL80211_CMD_JOIN_OCB,
		number(unix.NL80211_ATTR_WIPHY_FREQ, uint32(frequency)),
		number(unix.NL80211_ATTR_CHANNEL_WIDTH, widths[width]),
		number(unix.NL80211_ATTR_CENTER_FREQ1, uint32(frequency)))
}

func (k *linux) leave(l link) error { return k.tell(l, unix.NL80211_CMD_LEAVE_OCB) }

// list dumps a table that a driver need not keep.
func (k *linux) list(l link, command uint8) ([]attributes, error) {
	replies, err := k.ask(l, command, netlink.Dump)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil, nil
	}
	return replies, err
}

func (k *linux) stations(l link) (map[mac]station, error) {
	replies, err := k.list(l, unix.NL80211_CMD_GET_STATION)
	return readStations(replies), err
}

func (k *linux) survey(l link) (survey, error) {
	replies, err := k.list(l, unix.NL80211_CMD_GET_SURVEY)
	return readSurvey(replies, l.frequency), err
}

func (k *linux) neighbours(l link) (map[netip.Addr]mac, error) {
	replies, err := k.askRoute(unix.RTM_GETNEIGH, netlink.Dump, make([]byte, unix.SizeofNdMsg))
	found := map[netip.Addr]mac{}
	for _, reply := range replies {
		var header unix.NdMsg
		if _, err := binary.Decode(reply.Data, binary.NativeEndian, &header); err != nil || uint32(header.Ifindex) != l.index {
			continue
		}
		a := parse(reply.Data[unix.SizeofNdMsg:])
		if ip, ok := netip.AddrFromSlice(a[unix.NDA_DST]); ok && len(a[unix.NDA_LLADDR]) == len(mac{}) {
			found[ip] = mac(a[unix.NDA_LLADDR])
		}
	}
	return found, err
}
