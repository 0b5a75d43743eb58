//go:build !unix

package main

func inheritOwner(string) error { return nil }
