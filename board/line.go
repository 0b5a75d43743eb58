package board

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"periph.io/x/conn/v3/gpio"
)

// line is the part of periph's GPIO line that the board uses.
type line interface {
	Out(gpio.Level) error
	In(gpio.Pull, gpio.Edge) error
	WaitForEdge(timeout time.Duration) bool
	Consumer() string
	Close()
}

func findLine(p Pin) (line, error) {
	if p.led == "" {
		return findGPIO(p)
	}
	path := filepath.Join("/sys/class/leds", p.led, "brightness")
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, fmt.Errorf("%w; name one of /sys/class/leds that this user may write", err)
	}
	return kernelLED{file: f}, nil
}

// kernelLED is an LED that the device tree has given to the kernel. It is never
// an input.
type kernelLED struct {
	line
	file *os.File
}

func (l kernelLED) Out(level gpio.Level) error {
	brightness := "0"
	if level {
		brightness = "255" // the kernel lowers it to the LED's greatest
	}
	_, err := l.file.WriteAt([]byte(brightness), 0)
	return err
}

func (kernelLED) Consumer() string { return "" }
func (l kernelLED) Close()         { l.file.Close() }

func (r role) part() string { return fmt.Sprintf("%s pin %s", r.name, r.Pin) }

func (c Config) role(p Pin) role {
	for _, r := range c.roles() {
		if r.Pin == p {
			return r
		}
	}
	return role{}
}

func claimFailed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w; see with gpioinfo that nothing else holds it", err)
}

// output is a pin that is claimed when it is first set, and again after a fault.
type output struct {
	board *Board
	pin   Pin
	line  line
	on    bool
}

func (o *output) set(on bool) {
	if o.pin == (Pin{}) || o.line != nil && o.on == on {
		return
	}
	var err error
	if o.line == nil {
		o.line, err = o.board.hardware.line(o.pin)
	}
	if err == nil {
		err = claimFailed(o.line.Out(gpio.Level(on != o.pin.activeLow)))
	}
	if o.on = on; !o.board.report(o.board.config.role(o.pin).part(), err) {
		o.release()
	}
}

func (o *output) release() {
	if o.line != nil {
		o.line.Close()
		o.line = nil
	}
}
