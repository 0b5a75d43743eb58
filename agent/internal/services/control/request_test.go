package control

import (
	"net/http"
	"net/url"
	"path/filepath"
	"testing"
)

// A send's parameters read back as the client wrote them, and those that pass keep to the limits.
func FuzzRequest(f *testing.F) {
	f.Add("to=rsu&name=a%20b.txt&deadline=300ms&late=deliver&scheme=fixed:40,10,2/reno&progress=1&allow_metered=true")
	f.Add("to=@rsu&name=../x&deadline=25h")
	f.Add("to=@all&topic=cam/front&latest=true&ordered=1&bridged=0")
	f.Add("to=a&to=b;%zz")
	read := func(query string) (Request, error) {
		q, _, err := parseRequest(&http.Request{URL: &url.URL{RawQuery: query}})
		return q, err
	}
	f.Fuzz(func(t *testing.T, query string) {
		q, err := read(query)
		if err != nil {
			return
		}
		if again, err := read(q.encode()); again != q {
			t.Errorf("%+v reads back as %+v, %v", q, again, err)
		}
		if m, err := q.message(); err == nil && (m.Deadline < 0 || m.Deadline > maxDeadline || (m.Name == "") == (m.Topic == "") ||
			m.Name != "" && (!filepath.IsLocal(m.Name) || filepath.Base(m.Name) != m.Name)) {
			t.Errorf("took %+v", m)
		}
	})
}
