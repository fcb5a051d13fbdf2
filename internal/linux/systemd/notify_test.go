//go:build linux

package systemd

import (
	"net"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"
)

// heard returns the message that a service manager gets for a status.
func heard(t *testing.T, status string) string {
	t.Helper()
	address := filepath.Join(t.TempDir(), "notify")
	manager, err := net.ListenPacket("unixgram", address)
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()

	t.Setenv("NOTIFY_SOCKET", address)
	if err := Ready(status); err != nil {
		t.Fatal(err)
	}
	message := make([]byte, 1<<16)
	n, _, err := manager.ReadFrom(message)
	if err != nil {
		t.Fatal(err)
	}
	return string(message[:n])
}

func TestStatusStaysText(t *testing.T) {
	if got, want := heard(t, "a\nSTOPPING=1\rb\x00c\xff"), "READY=1\nSTATUS=a STOPPING=1 b c\uFFFD"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLongStatusFits(t *testing.T) {
	if got := heard(t, strings.Repeat("𝄞", 5000)); len(got) > 4096 || !utf8.ValidString(got) || !strings.HasPrefix(got, "READY=1\nSTATUS=𝄞") {
		t.Errorf("%d bytes: %.40q", len(got), got)
	}
}

func TestNoManagerIsNoError(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "")
	if err := Stopping(); err != nil {
		t.Error(err)
	}
}
