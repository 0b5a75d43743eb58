// Package soak has no code, only the tests that take a small fleet on a long drive with every
// feature and fault at once. One script drives units in virtual time, or as real processes.
// docs/reliability.md says what they check.
package soak
