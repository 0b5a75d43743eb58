// Package crossing runs the paper's urban scenario: SUMO moves the vehicles,
// ns-3 carries their frames, and the contenders run in lock step with it in
// virtual time. docs/lab.md gives the method.
package crossing

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

//go:embed ns3/air.cc
var airSource string

const installHint = "on Debian 12, run lab/install-simulators.sh"

// missing returns an error that names each simulator or tool that is not installed.
func missing() error {
	var absent []string
	for _, program := range []string{"sumo", "netgenerate", "g++"} {
		if _, err := exec.LookPath(program); err != nil {
			absent = append(absent, program)
		}
	}
	probe := exec.Command("g++", "-E", "-x", "c++", "-std=c++17", "-")
	probe.Stdin = strings.NewReader("#if !__has_include(<ns3/wifi-80211p-helper.h>)\n#error\n#endif\n")
	if err := probe.Run(); errors.Is(err, exec.ErrNotFound) {
		absent = append(absent, "perhaps ns-3.37 (libns3-dev)")
	} else if err != nil {
		absent = append(absent, "ns-3.37 with its wave module (libns3-dev)")
	}
	if len(absent) == 0 {
		return nil
	}
	return fmt.Errorf("missing %s: %s", strings.Join(absent, ", "), installHint)
}

// compile returns the path of the ns-3 program, which it builds in cache on first use.
func compile(cache string, log io.Writer) (string, error) {
	program, err := filepath.Abs(filepath.Join(cache, fmt.Sprintf("air-%.8x", sha256.Sum256([]byte(airSource)))))
	if err != nil {
		return "", err
	}
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	fmt.Fprintln(log, "compiling the ns-3 program, once")
	err = writeWhole(program, func(temporary string) error {
		compiler := exec.Command("g++", "-std=c++17", "-O2", "-o", temporary, "-x", "c++", "-",
			"-lns3-wave", "-lns3-wifi", "-lns3-network", "-lns3-core")
		compiler.Stdin = strings.NewReader(airSource)
		if err := execute(compiler); err != nil {
			return fmt.Errorf("compiling against ns-3.37 (%s): %w", installHint, err)
		}
		return nil
	})
	return program, err
}

// writeWhole lets write make a file, which takes its name only once it is complete.
func writeWhole(path string, write func(temporary string) error) error {
	dir, err := os.MkdirTemp(filepath.Dir(path), "partial-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	temporary := filepath.Join(dir, "file")
	if err := write(temporary); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// execute runs a program, and quotes it if it fails.
func execute(c *exec.Cmd) error {
	if output, err := c.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %.2000s", c.Args[0], err, bytes.TrimSpace(output))
	}
	return nil
}
