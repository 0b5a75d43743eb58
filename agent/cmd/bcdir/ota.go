package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/bcdir/bcdir/agent/internal/services/control"
	"github.com/bcdir/bcdir/agent/internal/services/ota"
	"github.com/bcdir/bcdir/agent/internal/services/ota/install"
	"github.com/bcdir/bcdir/agent/internal/services/ota/release"
	"github.com/bcdir/bcdir/agent/internal/syntax/units"
)

// The agent runs this program again to supervise an installer. The call is not in main, so that a test binary can stand in.
func init() { install.SuperviseIfAsked() }

// reportFromAgent makes one request of the running agent, and reports its answer.
func reportFromAgent[T any](sh *shell, request func(control.Client) (T, error), format func(T) string) error {
	c, err := sh.load()
	if err != nil {
		return err
	}
	answer, err := patiently(func() (T, error) { return request(control.Client(c.Socket)) })
	if err != nil {
		return err
	}
	return report(sh, answer, format(answer))
}

// otaPublishCommand gives a packed update to the running agent, which checks every fragment, keeps its own copy,
// and offers it, also after a restart. The node need not trust the release key. It publishes up to 8 updates.
// Publishing one again replaces the copy, which mends a damaged one.
var otaPublishCommand = command{
	name: "ota publish", operand: "DIR", summary: "offer a packed update to every peer", config: true, reports: true,
	examples: []string{"bcdir ota publish --config rsu/agent.toml update-7"},
	define: plain(func(ctx context.Context, sh *shell) error {
		m, err := release.Load(sh.args[0])
		if err != nil {
			return fmt.Errorf("%w; give a folder as bcdir ota pack wrote it", err)
		}
		image, err := os.Open(filepath.Join(sh.args[0], m.ImageName()))
		if err != nil {
			return err
		}
		defer image.Close()
		if info, err := image.Stat(); err == nil && info.Size() != m.Size {
			return fmt.Errorf("%s has %d bytes, and its manifest says %d; copy or pack it again", image.Name(), info.Size(), m.Size)
		}
		return reportFromAgent(sh, func(c control.Client) (ota.Offer, error) { return c.Publish(ctx, m, image) },
			func(o ota.Offer) string { return "Published " + formatOffer(o) + ".\n" })
	}),
}

// otaListCommand lists what the node offers: the updates that were published on it, and the whole ones that it
// fetched for itself.
var otaListCommand = command{
	name: "ota list", summary: "list the updates that the node offers", config: true, reports: true,
	examples: []string{"bcdir ota list --config rsu/agent.toml"},
	define: plain(func(ctx context.Context, sh *shell) error {
		type list struct {
			Offers []ota.Offer `json:"offers"`
		}
		return reportFromAgent(sh, func(c control.Client) (list, error) {
			status, err := c.UpdateStatus(ctx)
			return list{status.Offers}, err
		}, func(l list) string { return cmp.Or(formatOffers(l.Offers), "No update is offered.\n") })
	}),
}

// otaWithdrawCommand deletes an update from this node, whether it is published, partial or staged. The node does
// not fetch it again unless you publish it there. Other nodes keep what they have. An update that is being
// installed cannot be withdrawn.
var otaWithdrawCommand = command{
	name: "ota withdraw", operand: "VERSION|ID", summary: "delete an update, and stop offering or fetching it", config: true, reports: true,
	examples: []string{"bcdir ota withdraw --config rsu/agent.toml 7"},
	define: plain(func(ctx context.Context, sh *shell) error {
		return reportFromAgent(sh, func(c control.Client) (ota.Offer, error) { return c.Withdraw(ctx, sh.args[0]) },
			func(o ota.Offer) string { return "Withdrew " + formatOffer(o) + ".\n" })
	}),
}

// otaStatusCommand shows the [state](updates.md#states) of the node's own update, what it refused and why, what it
// offers, and each peer's version and progress. JSON is that of [`GET /v1/ota`](api.md#get-v1ota).
var otaStatusCommand = command{
	name: "ota status", summary: "show the node's update, its refusals, and how far its peers are", config: true, reports: true,
	examples: []string{"bcdir ota status --config obu/agent.toml", "bcdir ota status --json | jq -r .state"},
	define: plain(func(ctx context.Context, sh *shell) error {
		return reportFromAgent(sh, func(c control.Client) (ota.Status, error) { return c.UpdateStatus(ctx) }, formatUpdates)
	}),
}

// otaInstallCommand checks the staged image again, runs the installer, and waits for it. It does so even if that
// update has failed or was [rolled back](updates.md#rollback). The exit status is 1 unless the installer
// succeeded. If the agent stops meanwhile, the installer goes on, and `ota status` later shows its outcome.
var otaInstallCommand = command{
	name: "ota install", summary: "run the installer on the staged update, and wait for it", config: true, reports: true,
	examples: []string{"bcdir ota install --config obu/agent.toml"},
	define: plain(func(ctx context.Context, sh *shell) error {
		return reportFromAgent(sh, func(c control.Client) (ota.Status, error) { return c.Install(ctx) },
			func(s ota.Status) string { return fmt.Sprintf("Version %d: %s\n", s.Version, s.State) })
	}),
}

func formatHardware(o ota.Offer) string {
	return cmp.Or(strings.Join(o.Hardware, ", "), "any hardware")
}

func formatOffer(o ota.Offer) string {
	return fmt.Sprintf("version %d (%s, for %s, id %s)", o.Version, units.RoundSize(o.Bytes), formatHardware(o), o.ID)
}

func formatOffers(offers []ota.Offer) string {
	if len(offers) == 0 {
		return ""
	}
	rows := []string{"OFFERED\tSIZE\tFOR\tID\tORIGIN"}
	for _, o := range offers {
		origin := "published"
		if o.Fetched {
			origin = "fetched"
		}
		rows = append(rows, fmt.Sprintf("%d\t%s\t%s\t%s\t%s", o.Version, units.RoundSize(o.Bytes), formatHardware(o), o.ID, origin))
	}
	return table(rows)
}

func formatUpdate(r ota.Report) string {
	if r.Version == 0 {
		return "none"
	}
	return fmt.Sprintf("%d, %s of %s", r.Version, units.RoundSize(r.BytesDone), units.RoundSize(r.BytesTotal))
}

func formatUpdates(s ota.Status) string {
	rows := []string{"State\t" + s.State, "Update\t" + formatUpdate(s.Report), fmt.Sprint("Installed\t", s.InstalledVersion)}
	for _, row := range [][2]string{{"Hardware", s.Hardware}, {"Source", s.Source}, {"Path", s.Path}, {"Error", s.Error}} {
		if row[1] != "" {
			rows = append(rows, row[0]+"\t"+oneLine(row[1]))
		}
	}
	if s.Held != "" {
		rows = append(rows, "Waiting\tfor a free path, since only a metered one answers; to use that, set metered.bulk = true at the end that dials")
	}
	for _, r := range s.Refusals {
		rows = append(rows, "Refused\t"+r.String())
	}
	text := table(rows)
	if offers := formatOffers(s.Offers); offers != "" {
		text += "\n" + offers
	}
	if len(s.Peers) == 0 {
		return text
	}
	rows = []string{"PEER\tHEARD\tHARDWARE\tINSTALLED\tSTATE\tUPDATE\tNOTE"}
	for _, p := range s.Peers {
		note := p.Error
		if note == "" && p.Refused != "" {
			note = "refused " + p.Refused
		}
		rows = append(rows, fmt.Sprintf("%s\t%v ago\t%s\t%d\t%s\t%s\t%s",
			p.Name, time.Duration(p.AgeS)*time.Second, cmp.Or(p.Hardware, "-"), p.InstalledVersion, p.State, formatUpdate(p.Report), cmp.Or(note, "-")))
	}
	return text + "\n" + table(rows)
}
