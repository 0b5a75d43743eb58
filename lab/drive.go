package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/net/netutil"

	"github.com/bcdir/bcdir/internal/text"
	"github.com/bcdir/bcdir/lab/internal/cli"
	"github.com/bcdir/bcdir/lab/internal/experiment"
	"github.com/bcdir/bcdir/radio/emu"
)

const (
	driveTick = 200 * time.Millisecond
	// lap is the cycle of the link drive, so that each phase keeps its place on the track.
	lap = 30 * time.Second
)

func runDrive(args []string, stdout, stderr io.Writer) error {
	flags := cli.Flags("drive", "Carries two agents' traffic over an emulated link in real time, on loopback, until Ctrl-C.", stdout)
	var shape driveFlags
	shape.add(flags)
	listen := flags.String("listen", "127.0.0.1:4435", "the `HOST:PORT` that the vehicle dials")
	to := flags.String("to", "127.0.0.1:4433", "the roadside agent's `HOST:PORT`")
	feed := flags.String("feed", "", "write the link's readings to the vehicle's radio.feed `SOCKET`")
	gpsd := flags.String("gpsd", "", "answer as gpsd on this `HOST:PORT`, with laps of an oval")
	seed := flags.Uint64("seed", 1, "seed of the loss pattern")
	if err := cli.Parse(flags, args); err != nil {
		return err
	}
	s, err := shape.link(flags, *seed)
	if err != nil {
		return err
	}
	link, err := emu.New(s.Profile)
	if err != nil {
		return err
	}
	defer link.Close()
	began := time.Now()
	relay, err := link.Relay(*listen, *to)
	if err != nil {
		return err
	}
	var writers sync.WaitGroup
	defer writers.Wait()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if *gpsd != "" {
		l, err := net.Listen("tcp", *gpsd)
		if err != nil {
			return err
		}
		defer l.Close()
		writers.Go(func() { servePositions(ctx, netutil.LimitListener(l, 8), began) })
	}
	if *feed != "" {
		writers.Go(func() { feedReadings(ctx, *feed, link, relay.Addr()) })
	}
	fmt.Fprintf(stderr, "lab drive: %s reaches %s over the link %s\n", relay.Addr(), *to, s.Name)
	<-ctx.Done()
	for side, name := range []string{"vehicle", "roadside"} {
		sent := link.Stats(emu.Side(side))
		fmt.Fprintf(stderr, "lab drive: the %s sent %d bytes in %d packets: %d lost, %d dropped, %d marked, %d retries\n",
			name, sent.Bytes, sent.Packets, sent.Lost, sent.Dropped, sent.Marked, sent.Retries)
	}
	return nil
}

// driveFlags choose the one link of `lab drive`.
type driveFlags struct {
	shapeFlags
	name, cellular string
	markAbove      time.Duration
}

func (d *driveFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&d.name, "link", "drive", "one of the lab's links; the default applies unless other flags give a link")
	flags.StringVar(&d.cellular, "cellular", "", "replay the Mahimahi `FILE` of a cellular drive")
	d.shapeFlags.add(flags)
	flags.DurationVar(&d.markAbove, "ecn", 0, "mark ECN-capable packets that wait longer than this in the queue")
}

func (d *driveFlags) link(flags *pflag.FlagSet, seed uint64) (s experiment.Scenario, err error) {
	if err := cmp.Or(d.check(flags), cli.Within("ecn", d.markAbove, 0, time.Minute)); err != nil {
		return s, err
	}
	switch named := flags.Changed("link"); {
	case d.cellular != "" && named:
		return s, cli.Usage(errors.New("--link and --cellular both choose the link: give one of them"))
	case d.cellular != "":
		s.Name = text.Printable(filepath.Base(d.cellular))
		if s.Profile, err = d.cellularProfile(d.cellular); err != nil {
			return s, err
		}
	case !named && slices.ContainsFunc(ownLink, flags.Changed):
		s.Name, s.Profile = "custom", d.ownProfile([]emu.Phase{{}})
	default:
		if s, err = experiment.Named(d.name); err != nil {
			return s, cli.Usage(fmt.Errorf("--link: %w", err))
		}
	}
	s.Profile.Seed, s.Profile.MarkAbove = seed, d.markAbove
	err = d.change(&s.Profile, flags)
	return s, err
}

// keepWriting writes a line each tick, until that fails or ctx ends.
func keepWriting(ctx context.Context, conn net.Conn, line func() string) {
	defer conn.Close()
	for err := error(nil); err == nil; time.Sleep(driveTick) {
		err = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, writeErr := io.WriteString(conn, line()+"\n")
		err = cmp.Or(err, writeErr, ctx.Err())
	}
}

// feedReadings outlasts restarts of the agent.
func feedReadings(ctx context.Context, socket string, link *emu.Link, peer net.Addr) {
	host, _, _ := net.SplitHostPort(peer.String()) // it is a UDP address
	for ; ctx.Err() == nil; time.Sleep(driveTick) {
		conn, err := net.Dial("unix", socket)
		if err != nil {
			continue
		}
		keepWriting(ctx, conn, func() (line string) {
			r := link.Read(peer)
			if r.HasSINR {
				line = fmt.Sprintf("peer=%s sinr=%g\n", host, r.SINR)
			}
			if r.HasLoad {
				line += fmt.Sprintf("load=%g", r.Load)
			}
			return line
		})
	}
}

// servePositions drives round an ellipse of 300 m by 140 m, at sea off West Africa.
func servePositions(ctx context.Context, l net.Listener, began time.Time) {
	const east, north, metresPerDegree = 150, 70, 111_195
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(driveTick)
			continue
		}
		go keepWriting(ctx, conn, func() string {
			turn := 2 * math.Pi / lap.Seconds()
			sin, cos := math.Sincos(turn * time.Since(began).Seconds())
			return fmt.Sprintf(`{"class":"TPV","mode":2,"lat":%.7f,"lon":%.7f,"speed":%.2f}`,
				1+north*sin/metresPerDegree, 1+east*cos/metresPerDegree, turn*math.Hypot(east*sin, north*cos))
		})
	}
}
