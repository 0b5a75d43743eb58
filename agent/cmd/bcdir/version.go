package main

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
)

// version overrides the module's version: go build -ldflags "-X main.version=v1.2.3".
var version string

// versionCommand prints the version of this build. JSON has `version`, `go`, `os` and `arch`.
var versionCommand = command{
	name: "version", summary: "print the version", reports: true,
	examples: []string{"bcdir version --json"},
	define: plain(func(_ context.Context, sh *shell) error {
		b := buildVersion()
		return report(sh, b, fmt.Sprintf("bcdir %s %s %s/%s\n", b.Version, b.Go, b.OS, b.Arch))
	}),
}

type build struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	OS      string `json:"os"`
	Arch    string `json:"arch"`
}

func buildVersion() build {
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return build{cmp.Or(version, module, "(devel)"), runtime.Version(), runtime.GOOS, runtime.GOARCH}
}
