package contender

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// agentProgram is the bcdir program, set up by its commands and driven through its local API.
type agentProgram struct{ path, scheme string }

// unit is one running agent.
type unit struct {
	http.Client
	dir, key string
}

func (u *unit) config() string { return filepath.Join(u.dir, "agent.toml") }

func (a agentProgram) start(p *processPair, deliver func([]byte)) (carry, error) {
	listen, err := freeAddress()
	if err != nil {
		return nil, err
	}
	roadside, err := a.create(p, "rsu", listen)
	if err != nil {
		return nil, err
	}
	vehicle, err := a.create(p, "obu", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	if err := a.run(p, roadside, "--name", "obu", "--key", vehicle.key); err != nil {
		return nil, err
	}
	peer := []string{"--name", "rsu", "--key", roadside.key}
	for link := range p.air.Links {
		relay, err := p.relayTo(listen, link)
		if err != nil {
			return nil, err
		}
		flag := "--address"
		if link > 0 && p.air.Metered {
			flag = "--metered"
		}
		peer = append(peer, flag, relay)
	}
	if err := a.run(p, vehicle, peer...); err != nil {
		return nil, err
	}
	p.workers.Go(func() { p.stop(roadside.follow(p.ctx, deliver)) })
	return vehicle.send, nil
}

// do runs a command of bcdir to its end, and returns what it printed.
func (a agentProgram) do(p *processPair, args ...string) (string, error) {
	var said lastWords
	cmd := p.command(a.path, args...)
	cmd.Stderr = &said
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w: %s", a.path, args[0], err, bytes.TrimSpace(said))
	}
	return strings.TrimSpace(string(output)), nil
}

func (a agentProgram) create(p *processPair, name, listen string) (u *unit, err error) {
	u = &unit{dir: filepath.Join(p.dir, name)}
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(u.dir, "agent.sock"))
	}}
	u.Transport = transport
	context.AfterFunc(p.ctx, transport.CloseIdleConnections)
	if _, err := a.do(p, "init", "--dir", u.dir, "--name", name, "--listen", listen); err != nil {
		return nil, err
	}
	u.key, err = a.do(p, "id", "--config", u.config())
	return u, err
}

// run adds the unit's peer, starts the unit, and waits until it answers.
func (a agentProgram) run(p *processPair, u *unit, peer ...string) error {
	if _, err := a.do(p, append([]string{"peer", "add", "--config", u.config()}, peer...)...); err != nil {
		return err
	}
	cmd := p.command(a.path, "run", "--config", u.config())
	cmd.Env = append(cmd.Env, "BCDIR_LOG_LEVEL=error", "BCDIR_SCHEME="+a.scheme, "BCDIR_LINK_MTU="+strconv.Itoa(mtu))
	if err := p.launch(cmd); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(p.ctx, startTime)
	defer cancel()
	for ; ; time.Sleep(20 * time.Millisecond) {
		response, err := u.call(ctx, http.MethodGet, "status", nil)
		if err == nil {
			return response.Body.Close()
		} else if ctx.Err() != nil {
			return fmt.Errorf("%s did not answer on its socket: %w", a.path, err)
		}
	}
}

func (u *unit) call(ctx context.Context, method, path string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://bcdir/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	return u.Do(request)
}

// follow delivers each object that lands in the unit's inbox, and removes it.
func (u *unit) follow(ctx context.Context, deliver func([]byte)) error {
	response, err := u.call(ctx, http.MethodGet, "arrivals?after=0", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	for lines := json.NewDecoder(response.Body); ; {
		var arrival struct{ Path string }
		if err := lines.Decode(&arrival); err != nil {
			return fmt.Errorf("reading the receiver's arrivals: %w", err)
		}
		object, err := os.ReadFile(arrival.Path)
		if err != nil {
			return err
		}
		deliver(object)
		if err := os.Remove(arrival.Path); err != nil {
			return err
		}
	}
}

func (u *unit) send(ctx context.Context, object []byte, m Message) (Result, error) {
	query := url.Values{"to": {"rsu"}, "name": {strconv.Itoa(m.Seq)}}
	if m.Deadline > 0 {
		query.Set("deadline", m.Deadline.String())
	}
	if m.DeliverLate {
		query.Set("late", "deliver")
	}
	response, err := u.call(ctx, http.MethodPost, "send?"+query.Encode(), object)
	if err != nil {
		return Result{}, err
	}
	defer response.Body.Close()
	var answer struct {
		Rounds      int `json:"repair_rounds"`
		Shed        bool
		Code, Error string
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return Result{}, fmt.Errorf("reading the sender's answer: %w", err)
	}
	if answer.Code != "" && answer.Code != "deadline" && answer.Code != "busy" {
		return Result{}, fmt.Errorf("the sender answered: %s", answer.Error)
	}
	return Result{Rounds: answer.Rounds, Shed: answer.Shed, Busy: answer.Code == "busy"}, nil
}
