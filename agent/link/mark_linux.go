package link

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// classBackground is DSCP CS1, in the place that it has in an IP header.
const classBackground = 0x20

var backgroundMarks = map[bool][]byte{
	true:  classMessage(unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}),
	false: classMessage(unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_TCLASS}),
}

func classMessage(header unix.Cmsghdr) []byte {
	header.SetLen(unix.CmsgLen(4))
	message := make([]byte, unix.CmsgSpace(4))
	_, _ = binary.Encode(message, binary.NativeEndian, &header) // fails only for a type of no fixed size
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], classBackground)
	return message
}

// markBackground appends a control message that sets the packet's traffic class.
// The kernel takes the last one, so it overrides quic-go's.
func markBackground(oob []byte, ipv4 bool) []byte { return append(oob, backgroundMarks[ipv4]...) }
