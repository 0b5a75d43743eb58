package control

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/bcdir/bcdir/agent"
)

const testLimit = 3 << 20

// fakeNode delivers each object at once, unless its name is "hold" or an error's code.
type fakeNode struct {
	arrivals chan agent.Arrival
	held     chan context.Context
	refused  *atomic.Int32
}

func (n fakeNode) Send(ctx context.Context, m agent.Message) (agent.Result, error) {
	if errors.Is(context.Cause(ctx), agent.ErrBusy) {
		n.refused.Add(1)
		return agent.Result{}, context.Cause(ctx)
	}
	if m.Name == "hold" {
		if m.Progress != nil {
			m.Progress(1)
		}
		n.held <- ctx
		<-ctx.Done()
		return agent.Result{}, context.Cause(ctx)
	}
	for _, f := range faults {
		if f.code == m.Name {
			return agent.Result{SentBytes: 7}, fmt.Errorf("%w: because", f.err)
		}
	}
	content, err := io.ReadAll(io.NewSectionReader(m.Body, 0, m.Body.Size()))
	return agent.Result{Delivered: true, OnTime: !m.DeliverLate, Delay: m.Deadline, Scheme: m.Scheme, SHA256: sha256.Sum256(content)}, err
}

func (fakeNode) Follow(string) (*agent.Follower, error) { return nil, agent.ErrClosed }

// Post broadcasts to obu, and fails at depot.
func (n fakeNode) Post(ctx context.Context, m agent.Message) (<-chan agent.Delivery, error) {
	sent, err := n.Send(ctx, m)
	sent.To, sent.SentBytes = "obu", 5
	deliveries := make(chan agent.Delivery, 2)
	deliveries <- agent.Delivery{Result: sent, Broadcast: true, Err: err}
	deliveries <- agent.Delivery{Result: agent.Result{To: "depot", SentBytes: 2}, Err: agent.ErrDeadline}
	close(deliveries)
	return deliveries, nil
}

func TestASendToAllHasTheSumAndEachPeer(t *testing.T) {
	_, _, client := serve(t)
	r, err := client.Send(t.Context(), Request{To: agent.All, Name: "a", Deadline: "1s"}, strings.NewReader("abc"), 3, nil)
	if !errors.Is(err, agent.ErrDeadline) || r.To != agent.All || r.Delivered || r.SentBytes != 7 || len(r.Peers) != 2 {
		t.Fatalf("got %+v, %v", r, err)
	}
	if p := r.Peers[0]; p.To != "depot" || p.Code != "deadline" || p.Broadcast || p.Name != "a" {
		t.Errorf("the first peer is %+v", p)
	}
	if p := r.Peers[1]; p.To != "obu" || !p.OnTime || !p.Broadcast || p.Bytes != 3 || p.Code != "" {
		t.Errorf("the second peer is %+v", p)
	}
}

func (n fakeNode) Receive(ctx context.Context) (agent.Arrival, error) {
	select {
	case a := <-n.arrivals:
		return a, nil
	case <-ctx.Done():
		return agent.Arrival{}, ctx.Err()
	}
}

func (fakeNode) Status() agent.Status {
	return agent.Status{Name: "rsu", Peers: []agent.PeerStatus{{Name: "obu", Connected: true}, {Name: "depot"}}}
}

func (n fakeNode) PeerStatus(name string) (agent.PeerStatus, bool) {
	status, known := map[string]agent.PeerStatus{"obu": {Name: "obu", Connected: true}, "depot": {Name: "depot"}}[name]
	return status, known
}

func serve(t *testing.T) (*Server, fakeNode, Client) {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "agent.sock")
	l, err := Listen(path, "")
	if err != nil {
		t.Fatal(err)
	}
	node := fakeNode{make(chan agent.Arrival), make(chan context.Context, maxSends), new(atomic.Int32)}
	s := Serve(l, node, agent.Config{StateDir: filepath.Join(dir, "state"), Peers: []agent.Peer{{Name: "obu"}}, Limits: agent.Limits{ObjectSize: testLimit}})
	t.Cleanup(s.Close)
	return s, node, Client(path)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestBodiesOfEverySizeReachTheNode(t *testing.T) {
	s, _, client := serve(t)
	for _, size := range []int{0, 1, bodyMemory, bodyMemory + 1, testLimit} {
		content := randomBytes(size)
		sum := sha256.Sum256(content)
		for _, declared := range []int64{int64(size), -1} {
			r, err := client.Send(t.Context(), Request{To: "obu", Name: "a b&c+é"}, bytes.NewReader(content), declared, nil)
			if err != nil || r.SHA256 != hex.EncodeToString(sum[:]) || r.Bytes != int64(size) || r.Name != "a b&c+é" {
				t.Errorf("%d bytes, declared as %d: %+v, %v", size, declared, r, err)
			}
		}
	}
	s.Close()
	if left, _ := os.ReadDir(s.config.StateDir); len(left) > 0 || s.spool.memory.left != spoolMemory || len(s.admission.accounts) > 0 {
		t.Errorf("the spool kept files %v, or budget: %d, %d", left, s.spool.memory.left, len(s.admission.accounts))
	}
}

func TestPlainHTTP(t *testing.T) {
	_, _, client := serve(t)
	web := http.Client{Transport: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, string(client)) },
	}}
	for request, want := range map[string]string{
		"POST /v1/send?to=obu&name=a&deadline=1500us&late=deliver&scheme=paper": `200 {"to":"obu","name":"a","bytes":3,"delivered":true,"on_time":false,"unconfirmed":false,` +
			`"delay_ms":1.5,"sha256":"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad","scheme":"paper","sent_bytes":0,"repair_rounds":0}`,
		"POST /v1/send?to=obu&name=deadline": `504 {"to":"obu","name":"deadline","bytes":3,"delivered":false,"on_time":false,"unconfirmed":false,` +
			`"delay_ms":null,"sha256":"","scheme":"","sent_bytes":7,"repair_rounds":0,"code":"deadline","error":"deadline missed: because"}`,
		"POST /v1/send?to=obu&name=a&progress=1":    `200 {"result":{"to":"obu"`,
		"POST /v1/send?to=car&name=a":               `404 {"code":"unknown_peer","error":"unknown peer \"car\"; this node has obu, depot"}`,
		"POST /v1/send?name=a":                      `400 {"code":"invalid","error":"to is missing`,
		"POST /v1/send?to=obu":                      `400 {"code":"invalid","error":"the object has no name; give it`,
		"POST /v1/send?to=obu&name=../a":            `400 {"code":"invalid","error":"name \"../a\" is a path`,
		"POST /v1/send?to=obu&name=a&deadline=300":  `400 {"code":"invalid","error":"deadline: \"300\" is not a time`,
		"POST /v1/send?to=obu&name=a&dealine=1s":    `400 {"code":"invalid","error":"unknown parameter \"dealine\"`,
		"POST /v1/send?to=obu&to=car&name=a":        `400 {"code":"invalid","error":"parameter to is given twice"}`,
		"GET /v1/arrivals?after=x":                  `400 {"code":"invalid"`,
		"POST /v1/send?to=obu&topic=a/%23":          `400 {"code":"invalid","error":"topic \"a/#\" has a wildcard`,
		"POST /v1/send?to=obu&topic=":               `400 {"code":"invalid","error":"the topic is empty"}`,
		"POST /v1/send?to=obu&topic=a&latest=maybe": `400 {"code":"invalid","error":"latest: \"maybe\" is neither`,
		"GET /v1/follow":                            `400 {"code":"invalid","error":"the filter is empty; give one such as topic=cam/%23,`,
		"GET /v1/send":                              `404 {"code":"no_route"`,
		"GET /v1/status":                            `200 {"name":"rsu"`,
	} {
		method, target, _ := strings.Cut(request, " ")
		r, _ := http.NewRequest(method, "http://bcdir"+target, strings.NewReader("abc"))
		response, err := web.Do(r)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if got := fmt.Sprintf("%d %s", response.StatusCode, body); !strings.HasPrefix(got, want) {
			t.Errorf("%s:\n got %swant %s", request, got, want)
		}
	}
}

func TestErrorsKeepTheirKindAndWords(t *testing.T) {
	_, _, client := serve(t)
	for _, f := range faults {
		r, err := client.Send(t.Context(), Request{To: "obu", Name: f.code}, nil, 0, nil)
		if !errors.Is(err, f.err) || err.Error() != f.err.Error()+": because" || r.SentBytes != 7 {
			t.Errorf("%s: got %+v, %v", f.code, r, err)
		}
	}
	if code := NewFault(errors.Join(agent.ErrTooLarge, agent.ErrRefused)).Code; code != "refused" {
		t.Errorf("too large for the peer is %s", code)
	}
}

func TestOversizedObjectsAreRefusedEarly(t *testing.T) {
	_, _, client := serve(t)
	q := Request{To: "obu", Name: "a"}
	if _, err := client.Send(t.Context(), q, iotest.ErrReader(errors.New("the body was read")), testLimit+1, nil); !errors.Is(err, agent.ErrTooLarge) {
		t.Errorf("declared: %v", err)
	}
	if _, err := client.Send(t.Context(), q, rand.NewChaCha8([32]byte{}), -1, nil); !errors.Is(err, agent.ErrTooLarge) {
		t.Errorf("endless: %v", err)
	}
}

func TestABodyCutShortIsNotSent(t *testing.T) {
	s, node, client := serve(t)
	for _, declared := range []int64{10, -1} {
		content := io.MultiReader(strings.NewReader("half"), iotest.ErrReader(errors.New("bad sector")))
		if _, err := client.Send(t.Context(), Request{To: "obu", Name: "hold"}, content, declared, nil); err == nil || !strings.Contains(err.Error(), "bad sector") {
			t.Errorf("got %v", err)
		}
	}
	if s.Close(); len(node.held) > 0 {
		t.Error("half an object reached the node")
	}
}

func TestSendsAreBoundedAndHangingUpWithdrawsThem(t *testing.T) {
	_, node, client := serve(t)
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	progress := make(chan Progress, maxSends)
	var held []context.Context
	for range maxSends {
		go func() {
			_, _ = client.Send(ctx, Request{To: "obu", Name: "hold"}, strings.NewReader("abc"), 3, func(p Progress) { progress <- p })
		}()
		held = append(held, <-node.held)
	}
	if _, err := client.Send(ctx, Request{To: "obu", Name: "a"}, nil, 0, nil); !errors.Is(err, agent.ErrBusy) {
		t.Errorf("one too many: %v", err)
	}
	if status, err := client.Status(ctx); status.Name != "rsu" {
		t.Errorf("status while busy: %+v, %v", status, err)
	}
	if p := <-progress; p != (Progress{BytesDone: 1, BytesTotal: 3, Connected: true}) {
		t.Errorf("progress is %+v", p)
	}
	hangUp()
	for _, send := range held {
		select {
		case <-send.Done():
		case <-time.After(time.Minute):
			t.Fatal("an object was not withdrawn")
		}
	}
}

// follow calls each for every arrival after last, until it returns false or the
// agent stops. The zero Arrival asks for all that the agent remembers.
func (c Client) follow(ctx context.Context, last Arrival, each func(Arrival) bool) error {
	answer, err := c.do(ctx, http.MethodGet, fmt.Sprintf("/v1/arrivals?after=%d&run=%s", last.Seq, url.QueryEscape(last.Run)), nil, 0)
	if err != nil {
		return err
	}
	defer answer.Close()
	for lines := json.NewDecoder(answer); ; {
		var a Arrival
		if lines.Decode(&a) != nil {
			return broken(ctx, "no more arrivals will come")
		}
		if !each(a) {
			return nil
		}
	}
}

func TestFollowersResumeAndSeeGaps(t *testing.T) {
	s, node, client := serve(t)
	first := func(last Arrival) (got Arrival) {
		if err := client.follow(t.Context(), last, func(a Arrival) bool { got = a; return false }); err != nil {
			t.Fatal(err)
		}
		return got
	}
	live, err := client.do(t.Context(), http.MethodGet, "/v1/arrivals", nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer live.Close()
	node.arrivals <- agent.Arrival{From: "obu", Name: "a", Path: "/in/obu/a", Size: 3, Delay: time.Millisecond, Late: true}
	want := `{"run":"` + s.feed.run + `","seq":1,"from":"obu","name":"a","path":"/in/obu/a","bytes":3,"sha256":"` + strings.Repeat("0", 64) + `","delay_ms":1,"late":true}` + "\n"
	if got, _ := io.ReadAll(io.LimitReader(live, int64(len(want)))); string(got) != want {
		t.Errorf("got %s", got)
	}
	live.Close()

	const total = ringSize + 10
	for range total - 1 {
		node.arrivals <- agent.Arrival{}
	}
	s.feed.next(t.Context(), total-1)
	for last, want := range map[Arrival]uint64{
		{}: 11, {Run: s.feed.run, Seq: 5}: 11, {Run: s.feed.run, Seq: 500}: 501, {Seq: total - 1}: total, {Run: "earlier", Seq: 500}: 11, {Seq: total + 1}: 11,
	} {
		if got := first(last).Seq; got != want {
			t.Errorf("after %+v came %d, want %d", last, got, want)
		}
	}
	err = client.follow(t.Context(), Arrival{Seq: total - 1}, func(Arrival) bool { s.Close(); return true })
	if !errors.Is(err, agent.ErrClosed) {
		t.Errorf("at shutdown: %v", err)
	}
}
