package storage

import "time"

const (
	day      = 24 * time.Hour
	pageSize = 4096

	// metadataPages is the allowance for what a save writes besides its data:
	// two journal commits of about seven pages each, and the later write-back
	// of the bitmaps, inode and directory.
	metadataPages = 20
)

// Budget spaces saves evenly, to limit the wear on flash. It is not safe for
// concurrent use.
type Budget struct {
	bytesPerDay int64
	asked       time.Time     // when Allow was last called
	wait        time.Duration // from then until the next save
}

// NewBudget returns a budget of bytesPerDay. Zero allows nothing.
func NewBudget(bytesPerDay int64) *Budget { return &Budget{bytesPerDay: bytesPerDay} }

// Allow reports whether a payload of size bytes may be saved now, and if so
// charges for it: its size in whole 4 KiB pages, plus 80 KiB for the file
// system's own writes. A save that costs more than a day's budget is never
// allowed.
//
// The first save is allowed at once. Idle time earns no burst. Times from
// [time.Now] carry the monotonic clock, so setting the wall clock has no
// effect. With other times, a jump back delays nothing, and a jump forward
// lets through one save early.
func (b *Budget) Allow(now time.Time, size int) bool {
	b.wait -= min(max(now.Sub(b.asked), 0), b.wait)
	b.asked = now
	savesPerDay := time.Duration(b.bytesPerDay / pageSize / pages(size))
	if b.wait > 0 || savesPerDay <= 0 {
		return false
	}
	b.wait = (day + savesPerDay - 1) / savesPerDay
	return true
}

func pages(size int) int64 {
	n := int64(max(size, 0))
	return n/pageSize + (n%pageSize+maxOverhead+pageSize-1)/pageSize + metadataPages
}
