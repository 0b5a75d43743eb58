//go:build !linux

package entropy

// probe has nothing to ask, since other systems never give unseeded bytes.
func probe() error { return nil }
