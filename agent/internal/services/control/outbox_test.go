package control

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/bcdir/bcdir/agent"
	"github.com/bcdir/bcdir/agent/internal/services/outbox"
	"github.com/bcdir/bcdir/internal/disk"
)

// absentPeers is a node whose peers never answer.
type absentPeers struct{ fakeNode }

func (absentPeers) Send(ctx context.Context, _ agent.Message) (agent.Result, error) {
	<-ctx.Done()
	return agent.Result{}, ctx.Err()
}

// A request either queues its body whole, or is refused as the client's mistake and queues nothing.
func FuzzOutbox(f *testing.F) {
	f.Add("to=depot&name=trip.log&allow_metered=true", "42 km")
	f.Add("to=@all&name=../x", "")
	f.Add("id=00000000000000ff", "")
	dir, mux := f.TempDir(), http.NewServeMux()
	defer disk.Intercept(dir, func(*os.File) error { return nil })()
	box := outbox.Start(outbox.Config{Dir: dir}, absentPeers{}, agent.Config{})
	defer box.Close()
	Outbox(box)(mux)
	f.Fuzz(func(t *testing.T, query, body string) {
		for _, method := range []string{http.MethodGet, http.MethodDelete, http.MethodPost} {
			r, w := httptest.NewRequest(method, "/v1/outbox", strings.NewReader(body)), httptest.NewRecorder()
			r.URL.RawQuery = query
			mux.ServeHTTP(w, r)
			listing, err := box.List()
			queued := method == http.MethodPost && w.Code == http.StatusOK
			if err != nil || w.Code >= 500 || queued != (len(listing.Files) == 1) || queued && listing.Bytes != int64(len(body)) {
				t.Fatalf("%s got %d %s, and left %+v: %v", method, w.Code, w.Body, listing, err)
			}
			for _, file := range listing.Files {
				if _, err := box.Cancel(file.ID); err != nil {
					t.Fatal(err)
				}
			}
		}
	})
}
