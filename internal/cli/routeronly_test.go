//go:build linux && !routeronly

package cli

import (
	"os/exec"
	"strings"
	"testing"
)

func TestRouterOnlyBuildImportsNothingHeavy(t *testing.T) {
	imports, err := exec.CommandContext(t.Context(), "go", "list", "-tags", "routeronly", "-deps", "../../cmd/prorata").CombinedOutput()
	if err != nil || !strings.Contains(string(imports), "prorata/dataplane\n") {
		t.Fatalf("%v: %s", err, imports)
	}
	for _, heavy := range []string{
		"prorata/internal/sim", "prorata/internal/lab", "prorata/internal/bench", "prorata/internal/papers", "prorata/internal/scenario",
		"prorata/internal/report\n", "gonum.org/", "gopacket", "html/template",
	} {
		if strings.Contains(string(imports), heavy) {
			t.Errorf("the router-only build imports %q; give the file that needs it the constraint !routeronly", heavy)
		}
	}
}
