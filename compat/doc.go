// Package compat has only tests. They hold today's bcdir and lab to what each
// earlier release stored, sent and named. They drive the binaries from outside,
// so the same steps work on every release. See docs/formats.md.
package compat
