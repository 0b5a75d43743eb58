package link

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// classBackground is DSCP CS1, in the place that it has in an IP header.
const classBackground = 0x20

// markBackground appends a control message that sets the packet's traffic class.
// The kernel takes the last one, so it overrides quic-go's.
func markBackground(oob []byte, ipv4 bool) []byte {
	header := unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_TCLASS}
	if ipv4 {
		header = unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}
	}
	header.SetLen(unix.CmsgLen(4))
	end := len(oob) + unix.CmsgSpace(4)
	oob, _ = binary.Append(oob, binary.NativeEndian, &header) // fails only for a type of no fixed size
	oob = binary.NativeEndian.AppendUint32(oob, classBackground)
	return append(oob, make([]byte, end-len(oob))...)
}
