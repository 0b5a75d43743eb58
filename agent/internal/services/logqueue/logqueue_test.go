package logqueue

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func notice(dropped uint64) []byte { return fmt.Appendf(nil, "dropped %d\n", dropped) }

func TestABlockedLogDropsCountsAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		q := New(w, notice)
		const size, kept = 1024, maxBytes/1024 + 1 // one more is being written
		for i := range kept + 7 {
			fmt.Fprintf(q, "%*d\n", size-1, i)
			synctest.Wait()
		}
		began := time.Now()
		q.Flush()
		if q.Flush(); time.Since(began) != patience || q.Dropped() != 7 || q.Err() == nil {
			t.Errorf("after %v, %d are dropped and the fault is %v", time.Since(began), q.Dropped(), q.Err())
		}
		lines := bufio.NewScanner(r)
		for i := range kept {
			if lines.Scan(); strings.TrimSpace(lines.Text()) != fmt.Sprint(i) {
				t.Fatalf("line %d is %q", i, lines.Text())
			}
		}
		lines.Scan()
		if q.Flush(); lines.Text() != "dropped 7" || q.Err() != nil {
			t.Errorf("the log ends with %q, and the fault is %v", lines.Text(), q.Err())
		}
	})
}

type fullDisk struct {
	strings.Builder
	full bool
}

func (d *fullDisk) Write(p []byte) (int, error) {
	if d.full {
		return 0, io.ErrShortWrite
	}
	return d.Builder.Write(p)
}

func TestRefusedLinesAreCountedToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &fullDisk{full: true}
		q := New(disk, notice)
		fmt.Fprintln(q, "lost")
		if q.Flush(); q.Err() == nil {
			t.Error("a log that cannot be written is no fault")
		}
		synctest.Wait()
		disk.full = false
		fmt.Fprintln(q, "kept")
		if q.Flush(); disk.String() != "kept\ndropped 1\n" || q.Err() != nil {
			t.Errorf("got %q, %v", disk.String(), q.Err())
		}
	})
}

func TestTheFaultEndsThoughNoLineFollows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := &fullDisk{full: true}
		q := New(disk, notice)
		fmt.Fprintln(q, "lost")
		for _, full := range []bool{true, true, false} {
			synctest.Wait()
			disk.full = full
			if q.Err() == nil {
				t.Fatal("the fault ended before a write succeeded")
			}
		}
		if synctest.Wait(); disk.String() != "dropped 1\n" || q.Err() != nil {
			t.Errorf("got %q, %v", disk.String(), q.Err())
		}
	})
}
