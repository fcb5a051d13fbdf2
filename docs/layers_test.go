package docs_test

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/prorata-router/prorata/"

// layers returns the packages in each row of the architecture's table, from the top.
func layers(t *testing.T) (rows [][]string) {
	t.Helper()
	page, err := os.ReadFile("architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	_, table, _ := strings.Cut(string(page), "\n## Packages\n")
	table, _, _ = strings.Cut(table, "\n## ")
	for _, cell := range regexp.MustCompile("(?m)^\\| (`[^|]*)\\|").FindAllStringSubmatch(table, -1) {
		rows = append(rows, strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(cell[1])))
	}
	return rows
}

// goList returns a line for each package, with the module's path taken off all names.
func goList(t *testing.T, args ...string) []string {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = "..", append(os.Environ(), "GOOS=linux"), os.Stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSpace(strings.ReplaceAll(string(output), module, "./")), "\n")
}

func TestImportsRunDownTheArchitecturesTable(t *testing.T) {
	rows := layers(t)
	// A package belongs to the row that names it, or else to that of the folder around it.
	rowOf := func(name string) int {
		for ; name != "."; name = name[:strings.LastIndex(name, "/")] {
			if i := slices.IndexFunc(rows, func(row []string) bool { return slices.Contains(row, name[len("./"):]) }); i >= 0 {
				return i
			}
		}
		return -1
	}

	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		names := strings.Fields(line)
		if rowOf(names[0]) < 0 {
			t.Errorf("the table of packages in architecture.md has no row for %s", names[0])
		}
		for _, imported := range names[1:] {
			if strings.HasPrefix(imported, "./") && rowOf(imported) < rowOf(names[0]) {
				t.Errorf("%s imports %s, which is above it in architecture.md", names[0], imported)
			}
		}
	}
}

func TestPackagesKeepClearOfWhatTheyDoNotNeed(t *testing.T) {
	for name, unwanted := range map[string]string{
		"./internal/sim":            "netlink|ebpf|nftables|^./dataplane",
		"./internal/monitor/status": "gonum.org/v1/plot",
	} {
		for _, dependency := range goList(t, "-deps", name) {
			if regexp.MustCompile(unwanted).MatchString(dependency) {
				t.Errorf("%s depends on %s", name, dependency)
			}
		}
	}
}
