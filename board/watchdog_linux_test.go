package board

import (
	"net"
	"strings"
	"testing"
)

func TestAFullNotifySocketIsAFaultAndNoHang(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("NOTIFY_SOCKET", "notify")
	unread, err := net.ListenPacket("unixgram", "notify")
	if err != nil {
		t.Fatal(err)
	}
	defer unread.Close()
	for i := 0; err == nil && i < 100_000; i++ {
		err = notifyWatchdog()
	}
	if err == nil || !strings.Contains(err.Error(), "is full") {
		t.Errorf("got %v", err)
	}
}
