// Package docs holds the manual, and the tests that keep it true. The tables of
// commands and config keys come from the code, and "go generate ./docs" rewrites them.
package docs

// The packages run one at a time, because two of them write to one page.
//go:generate go test -p 1 ../agent/cmd/bcdir ../agent/cmd/bcdir-mqtt ../agent/internal/services/config -run TheManual -rewrite
