//go:build unix

package socket

import (
	"errors"
	"strings"
	"syscall"
	"testing"
)

func TestAPortInUseSaysWhatToDo(t *testing.T) {
	first, err := Bind("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer first.Close()
	address := first.LocalAddr().String()
	if _, err := Bind(address); !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), address) || !strings.Contains(err.Error(), "stop the program") {
		t.Errorf("got %v", err)
	}
}
