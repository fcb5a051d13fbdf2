//go:build linux && !routeronly

package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnUnwritableOutputIsRefusedBeforeTheRun(t *testing.T) {
	tooLong := filepath.Join(t.TempDir(), strings.Repeat("x", 300))
	for _, test := range []struct {
		args   []string
		stderr string
	}{
		{[]string{"sim", "one-hop", "--report", tooLong}, "file name too long; name a file that you may write"},
		{[]string{"sim", "one-hop", "--report", t.TempDir()}, "that is a folder"},
		{[]string{"reproduce", "debt", "--report", ""}, "name a file"},
		{[]string{"reproduce", "debt", "--markdown", writeFile(t, "")}, "not a directory; name a folder"},
	} {
		if status, stdout, stderr := prorata(t, test.args...); status != exitUsage || stdout != "" || !strings.Contains(stderr, test.stderr) {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", test.args, status, stdout, stderr)
		}
	}
}

func TestCheckingAnOutputChangesNothing(t *testing.T) {
	existing := writeFile(t, "kept")
	folder := filepath.Dir(existing)
	link := filepath.Join(folder, "link")
	if err := os.Symlink("yet-to-be-made", link); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{existing, link, filepath.Join(folder, "new"), os.DevNull} {
		if err := checkWritable("--report", path); err != nil {
			t.Error(err)
		}
	}
	text, _ := os.ReadFile(existing)
	if files, _ := os.ReadDir(folder); string(text) != "kept" || len(files) != 2 {
		t.Errorf("the file holds %q, and the folder %v", text, files)
	}
}

func TestMarkdownNeedsNoRoomForTheHTMLReport(t *testing.T) {
	f := reproduceFlags{report: t.TempDir(), markdown: filepath.Join(t.TempDir(), "new", "folder")}
	if err := f.prepareOutput(); err != nil {
		t.Error(err)
	}
}
