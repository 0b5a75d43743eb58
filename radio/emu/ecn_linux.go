package emu

import (
	"encoding/binary"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// receiveECN makes the kernel report each packet's ECN field.
func receiveECN(socket *net.UDPConn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var v4, v6 error
	err = raw.Control(func(fd uintptr) {
		v4 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
		v6 = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, 1)
	})
	if v4 != nil && v6 != nil { // a socket needs only the option of its own family
		return errors.Join(v4, v6)
	}
	return err
}

// parseECN finds the ECN field among a packet's control messages.
func parseECN(control []byte) ecn {
	for len(control) >= unix.SizeofCmsghdr { // the parser reads a whole header before it checks the length
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		switch {
		case err != nil:
			return notECT
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_TOS && len(body) > 0:
			return ecn(body[0] & ecnMask)
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_TCLASS && len(body) == 4:
			return ecn(binary.NativeEndian.Uint32(body) & ecnMask)
		}
		control = rest
	}
	return notECT
}

// message returns the control message that sends a packet with this field.
func (e ecn) message(ipv4 bool) []byte {
	if e == notECT {
		return nil
	}
	header := unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_TCLASS}
	if ipv4 {
		header = unix.Cmsghdr{Level: unix.IPPROTO_IP, Type: unix.IP_TOS}
	}
	header.SetLen(unix.CmsgLen(4))
	message := make([]byte, unix.CmsgSpace(4))
	_, _ = binary.Encode(message, binary.NativeEndian, &header) // fails only for a type of no fixed size
	binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(e))
	return message
}
