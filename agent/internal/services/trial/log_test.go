package trial

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bcdir/bcdir/board/gpsd"
	"github.com/bcdir/bcdir/internal/disk"
)

// The lab's tests read the same file.
func TestTheFormatIsKept(t *testing.T) {
	golden := string(must(os.ReadFile("testdata/format-1.jsonl")))
	var summary Summary
	for want := range strings.Lines(golden) {
		var line Line
		if err := json.Unmarshal([]byte(want), &line); err != nil || logText(line)+"\n" != want {
			t.Errorf("%v\n got %s\nwant %s", err, logText(line), want)
		}
		if line.Record != nil {
			summary.Add(line.Record)
		}
	}
	const want = `{"scheme":"bcdir/radio","direction":"up","messages":2,"on_time":1,"on_time_share":0.5,"delay_p50_ms":112,"delay_p95_ms":null,"overhead":0.3}`
	if got := string(must(json.Marshal(summary.Rows()[0]))); got != want {
		t.Error(got)
	}
}

func TestTheFormatOfPathsAndPeersIsKept(t *testing.T) {
	for want := range strings.Lines(string(must(os.ReadFile("testdata/format-1-paths.jsonl")))) {
		var line Line
		if err := json.Unmarshal([]byte(want), &line); err != nil || logText(line)+"\n" != want {
			t.Errorf("%v\n got %s\nwant %s", err, logText(line), want)
		}
	}
}

func TestALogIsWrittenAtOnceAndNeverReplaced(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	if err := must(Create(path)).Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("an empty log was left")
	}
	log := must(Create(path))
	defer log.Close()
	if err := log.Write(Line{Kind: "end"}); err != nil || !strings.HasSuffix(string(must(os.ReadFile(path))), "}\n") {
		t.Errorf("the line is not in the file: %v", err)
	}
	if _, err := Create(path); !errors.Is(err, fs.ErrExist) {
		t.Error(err)
	}
}

func TestBootTrialsAreNumberedAndKeepToTheQuota(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "trials")
	onTrack(t, Options{Position: func() (gpsd.Fix, error) { return gpsd.Fix{}, gpsd.ErrNoFix }}, func(k *track) {
		boot := &Boot{Plan: Plan{To: "rsu", Size: 100, Count: 3}, Folder: disk.NewFolder(dir, ""), Quota: 6000}
		if err := boot.Run(k.obu.Service); err != nil {
			t.Fatal(err)
		}
		first := string(must(os.ReadFile(filepath.Join(dir, "trial-0001.jsonl"))))
		if strings.Count(first, `"lat":null`) != 3 || strings.Count(first, "gpsd has no fix") != 1 {
			t.Error(first)
		}
		boot.Plan.Count = 0
		go func() { _ = boot.Run(k.obu.Service) }()
		time.Sleep(time.Minute)
		err := boot.Err()
		used := len(first) + len(must(os.ReadFile(filepath.Join(dir, "trial-0002.jsonl"))))
		if err == nil || !strings.Contains(err.Error(), "trial.quota") || used < 6000 || used > 6600 {
			t.Errorf("%d bytes: %v", used, err)
		}
		if err := os.Rename(dir, dir+".old"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(retryEvery + time.Second)
		if log, _ := os.ReadFile(filepath.Join(dir, "trial-0001.jsonl")); len(log) == 0 {
			t.Errorf("the trial did not start again once the logs were moved away: %v", boot.Err())
		}
	})
}

func TestABootTrialWaitsForItsPartition(t *testing.T) {
	data := filepath.Join(t.TempDir(), "data")
	onTrack(t, Options{}, func(k *track) {
		boot := &Boot{Plan: Plan{To: "rsu", Size: 100, Count: 3}, Folder: disk.NewFolder(filepath.Join(data, "trials"), ""), Quota: 1 << 20}
		ended := make(chan error)
		go func() { ended <- boot.Run(k.obu.Service) }()
		time.Sleep(time.Minute)
		if err := errors.Join(boot.Err(), os.Mkdir(data, 0o700)); !errors.Is(err, disk.ErrAbsent) || errors.Is(err, fs.ErrExist) {
			t.Errorf("without its partition: %v", err)
		}
		if err := errors.Join(<-ended, boot.Err()); err != nil || strings.Count(string(must(os.ReadFile(data+"/trials/trial-0001.jsonl"))), `"seq"`) != 3 {
			t.Errorf("with it: %v", err)
		}
	})
}
