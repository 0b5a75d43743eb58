package entropy

import "golang.org/x/sys/unix"

func probe() error {
	_, err := unix.Getrandom(make([]byte, 1), unix.GRND_NONBLOCK)
	return err
}
