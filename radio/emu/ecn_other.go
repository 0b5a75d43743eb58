//go:build !linux

package emu

import (
	"errors"
	"net"
)

func receiveECN(*net.UDPConn) error { return errors.New("ECN marks need Linux: leave MarkAbove zero") }

func parseECN([]byte) ecn { return notECT }

func (ecn) message(bool) []byte { return nil }
