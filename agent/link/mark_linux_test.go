package link

import (
	"encoding/binary"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAllOfABackgroundConnectionIsMarkedAndKeepsItsECNField(t *testing.T) {
	for _, c := range []struct {
		ip            net.IP
		level, option int
	}{{net.IPv4(127, 0, 0, 1), unix.IPPROTO_IP, unix.IP_RECVTOS}, {net.IPv6loopback, unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS}} {
		t.Run(c.ip.String(), func(t *testing.T) {
			conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: c.ip})
			if err != nil {
				t.Skipf("this machine has no such address: %v", err)
			}
			defer conn.Close()
			_ = must(conn.SyscallConn()).Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), c.level, c.option, 1) })
			if err != nil {
				t.Fatal(err)
			}
			socket, self := udpSocket{conn, &limiter{}, &addressSet{addresses: map[netip.AddrPort]bool{}}, &zones{}}, conn.LocalAddr().(*net.UDPAddr)
			const ect0 = 2
			capable := markBackground(nil, c.ip.To4() != nil)
			binary.NativeEndian.PutUint32(capable[unix.CmsgLen(0):], ect0)
			class := func(size int) byte {
				oob := make([]byte, 64)
				_, _, _ = socket.WriteMsgUDP(make([]byte, size), capable, self)
				_, n, _, _, _ := conn.ReadMsgUDP(make([]byte, size), oob)
				return must(unix.ParseSocketControlMessage(oob[:n]))[0].Data[0]
			}
			var slot netip.AddrPort
			before := class(1400)
			socket.background.move(&slot, self)
			data, control := class(1400), class(50)
			socket.background.move(&slot, nil)
			if after := class(1400); before != ect0 || data != classBackground|ect0 || control != data || after != ect0 {
				t.Fatalf("classes %#x, %#x, %#x, %#x", before, data, control, after)
			}
		})
	}
}
