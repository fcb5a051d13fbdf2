//go:build linux

// Package labtest supports tests that need network namespaces.
package labtest

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/prorata-router/prorata/internal/lab/namespaces"
)

var noNamespaces error

// Main runs a package's tests in a sandbox, and returns the exit status. Where
// there can be none, the tests that need one skip.
func Main(m *testing.M) int {
	inside, err := namespaces.Sandboxed()
	if !inside {
		var status int
		if status, err = namespaces.Sandbox(context.Background()); err == nil {
			return status
		}
	}
	noNamespaces = err
	return m.Run()
}

// Lacks skips a test for want of something, or fails it in CI.
func Lacks(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal("cannot run:", what)
	}
	t.Skip("cannot run:", what)
}

// Needs declares that a test uses namespaces, and the given programs. Such a test
// does not run with -short.
func Needs(t testing.TB, programs ...string) {
	t.Helper()
	if testing.Short() {
		Lacks(t, "-short leaves out the tests that need namespaces or other programs")
	}
	if noNamespaces != nil {
		Lacks(t, noNamespaces.Error())
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Lacks(t, err.Error())
		}
	}
}

// Check ends a test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition, and ends the test if it does not come.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(15 * time.Second); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
