//go:build linux

package e2e

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

const (
	reportClass = `<img src=x onerror=console.error(1)>`

	reportScenario = `
duration: 6s
classes: [{name: "` + reportClass + `", dscp: [EF], loss: 1}, {name: bronze, dscp: [default], loss: 4}]
hosts: [a-host-with-a-name-that-is-far-too-long, b, "</svg>"]
routers: [r]
links:
  - {from: a-host-with-a-name-that-is-far-too-long, to: r}
  - {from: b, to: r}
  - {from: r, to: "</svg>", rate: 4Mbit, delay: 5ms}
events: [{at: 3s, from: r, to: "</svg>", rate: 3Mbit}]
flows:
  - {from: a-host-with-a-name-that-is-far-too-long, to: "</svg>", class: "` + reportClass + `", source: poisson, rate: 2500Kbit}
  - {from: b, to: "</svg>", class: bronze, source: poisson, rate: 2500Kbit}
`

	// misplacedTexts lists each text that leaves its picture or runs into another. A box is
	// a little taller than its letters, so two may touch by a few pixels.
	misplacedTexts = `[...document.querySelectorAll("figure")].flatMap((figure) => {
	const frame = figure.querySelector("svg").getBoundingClientRect();
	const texts = [...figure.querySelectorAll("text")].map((e) => ({ text: e.textContent, box: e.getBoundingClientRect() }));
	const shared = (a, b) => Math.min(Math.min(a.right, b.right) - Math.max(a.left, b.left), Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top));
	const outside = (box) => box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom;
	return texts
		.filter((t, i) => outside(t.box) || texts.slice(0, i).some((other) => shared(t.box, other.box) > 3))
		.map((t) => figure.id + ": " + t.text);
})`
)

// testReportPage opens the report of a sweep, with names that would do harm if they were taken for markup.
func testReportPage(browser context.Context, t *testing.T, node *namespaces.Node) {
	dir := t.TempDir()
	sim := exec.CommandContext(t.Context(), program, "sim", "-", "--sweep", "discipline=red,epld-path", "--seeds", "3",
		"--report", filepath.Join(dir, "index.html"), "--plots", filepath.Join(dir, "plots"))
	sim.Stdin = strings.NewReader(reportScenario)
	if output, err := sim.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}

	var listener net.Listener
	check(t, node.Do(func() (err error) {
		listener, err = net.Listen("tcp", "127.0.0.1:0")
		return err
	}))
	server := httptest.Server{Listener: listener, Config: &http.Server{Handler: http.FileServer(http.Dir(dir))}}
	server.Start()
	t.Cleanup(server.Close)

	page := openTab(browser, t, server.URL+"/")
	page.await("td", reportClass)
	page.await("#topology text", "</svg>", "4 Mbit/s, 5 ms")
	page.await("#disciplines-throughput-against-delay text", "epld-path", "bronze", "mean delay, ms")
	page.await("#sweep-distance text", "target")
	page.await("#point-2-throughput-over-time text", "Event at 3 s: r > </svg>: rate 3Mbit")
	page.await("#point-2-delay-distribution text", "discipline = epld-path")
	if made := page.texts("img, script"); len(made) > 0 {
		t.Errorf("names became %d elements", len(made))
	}
	if misplaced := evaluate[[]string](page, "%s", misplacedTexts); len(misplaced) > 0 {
		t.Errorf("these texts overlap, or leave their pictures: %q", misplaced)
	}

	for _, name := range evaluate[[]string](page, `[...document.querySelectorAll("figure")].map((figure) => figure.id)`) {
		for _, kind := range []string{".svg", ".pdf", ".csv"} {
			if file, err := os.Stat(filepath.Join(dir, "plots", name+kind)); err != nil || file.Size() == 0 {
				t.Errorf("--plots wrote no %s", name+kind)
			}
		}
	}
}
