package link

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// classBackground is DSCP CS1, in the place that it has in an IP header.
const classBackground = 0x20

var classHeaders = map[bool][]byte{
	true:  classHeader(unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}),
	false: classHeader(unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_TCLASS}),
}

func classHeader(header unix.Cmsghdr) []byte {
	header.SetLen(unix.CmsgLen(4))
	encoded := make([]byte, unix.CmsgLen(0))
	_, _ = binary.Encode(encoded, binary.NativeEndian, &header) // fails only for a type of no fixed size
	return encoded
}

// markBackground appends a control message that sets the packet's traffic class. The
// kernel takes the last one, so it repeats the ECN field that quic-go's own has set.
func markBackground(oob []byte, ipv4 bool) []byte {
	class := uint32(classBackground)
	for rest := oob; len(rest) >= unix.CmsgLen(0); {
		header, data, after, err := unix.ParseOneSocketControlMessage(rest)
		if rest = after; err != nil {
			break
		}
		if header.Level == unix.IPPROTO_IP && header.Type == unix.IP_TOS || header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_TCLASS {
			for _, b := range data { // all but one are zero, whatever the size and the byte order
				class |= uint32(b)
			}
		}
	}
	oob = binary.NativeEndian.AppendUint32(append(oob, classHeaders[ipv4]...), class)
	return append(oob, make([]byte, unix.CmsgSpace(4)-unix.CmsgLen(4))...)
}
