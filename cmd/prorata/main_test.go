package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// prorata runs a command line, and returns its exit status and its two outputs.
func prorata(t *testing.T, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	status = execute(t.Context(), args, &out, &errs)
	return status, out.String(), errs.String()
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestExitStatusAndStreams(t *testing.T) {
	const classes = "classes: [{name: all, dscp: default, loss: 1}]\n"
	bad := writeFile(t, classes+"ports: [{name: nowhere0, rate: fast}]")
	doubtful := writeFile(t, classes+"ports: [{name: nowhere0, queue: {limit: 9}}]\nmetrics: {listen: off}")

	for _, test := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{"check", "-c", "../../configs/edge.yaml"}, 0, "discipline: epld-path", ""},
		{[]string{"check", "-c", doubtful}, 0, "limit: 9", "warning: " + doubtful + ":2: ports[0].queue: a queue without a rate"},
		{[]string{"check", "-c", bad}, 2, "", bad + `:2: ports[0].rate: "fast": not a rate`},
		{[]string{"run", "-c", bad}, 2, "", bad + ":2:"},
		{[]string{"run", "-c", doubtful}, 1, "", "port nowhere0: no such interface"},
		{[]string{"check", "-c", "missing.yaml"}, 2, "", "missing.yaml: cannot read it: no such file"},
		{[]string{"check"}, 2, "", `Run "prorata check --help"`},
		{[]string{"demo", "extra"}, 2, "", "extra"},
		{[]string{"run", "--fast"}, 2, "", "unknown flag"},
		{[]string{"chek"}, 2, "", "Did you mean"},
		{[]string{"--help"}, 0, "demo", ""},
	} {
		status, stdout, stderr := prorata(t, test.args...)
		has := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		if status != test.status || !has(stdout, test.stdout) || !has(stderr, test.stderr) {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", test.args, status, stdout, stderr)
		}
	}
}
