//go:build linux

package e2e

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

// startBrowser runs headless Chromium in a router's namespace, at the size of a
// laptop's screen, until the test ends.
func startBrowser(t *testing.T, router *namespaces.Router) context.Context {
	t.Helper()
	needs(t, "chromium", "nsenter")

	// chromedp starts the process from a thread of its own, which Node.Do cannot move.
	enter := func(cmd *exec.Cmd) {
		cmd.Path, cmd.Err = exec.LookPath("nsenter")
		cmd.Args = append([]string{"nsenter", "--net", "--target", fmt.Sprint(router.PID())}, cmd.Args...)
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.ModifyCmdFunc(enter), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))

	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	t.Cleanup(func() { _ = chromedp.Cancel(ctx) }) // asked to close, it removes its temporary files

	check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1366, 768)))
	return ctx
}

// A tab is a page in the browser.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// openTab loads a site in the browser's one tab. The test fails if the
// page writes to the console, or asks for anything from elsewhere.
func openTab(browser context.Context, t *testing.T, site string) tab {
	t.Helper()
	ctx, cancel := context.WithCancel(browser)
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	var watchers sync.WaitGroup
	watchers.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			t.Errorf("in the console: %v", message)
		}
	})
	watchers.Go(func() {
		seen := 0
		for event, err := range requests {
			if err != nil {
				break
			}
			if seen++; !strings.HasPrefix(event.Request.URL, site) {
				t.Errorf("the page asked for %s", event.Request.URL)
			}
		}
		if seen == 0 {
			t.Error("no request was seen, not even for the page")
		}
	})
	t.Cleanup(func() {
		cancel()
		watchers.Wait()
		check(t, chromedp.Do(browser, chromedp.Navigate("about:blank")))
	})

	check(t, chromedp.Do(ctx, chromedp.Navigate(site)))
	return tab{t, ctx}
}

// evaluate returns the value of a JavaScript expression.
func evaluate[T any](page tab, format string, args ...any) T {
	page.t.Helper()
	value, err := chromedp.Run(page.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...)))
	check(page.t, err)
	return value
}

// texts returns the text of each element that a selector finds.
func (page tab) texts(selector string) []string {
	page.t.Helper()
	return evaluate[[]string](page, `[...document.querySelectorAll(%q)].map((e) => e.textContent)`, selector)
}

// row returns the cells of the first row that starts with the given ones, without those.
func (page tab) row(table string, first ...string) []string {
	page.t.Helper()
	rows := evaluate[[][]string](page, `[...document.querySelectorAll(%q)].map((row) => [...row.cells].map((cell) => cell.textContent))`, table+" tbody tr")
	for _, cells := range rows {
		if slices.Equal(cells[:len(first)], first) {
			return cells[len(first):]
		}
	}
	return nil
}

func (page tab) click(selector string) {
	page.t.Helper()
	check(page.t, chromedp.Do(page.ctx, chromedp.Click(chromedp.CSS(selector))))
}
