package configs_test

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

// A use names the test that exercises the files of a pattern. That test finds them by
// the same pattern, or the pattern is one file's name.
type use struct{ pattern, file, test string }

var uses = []use{
	{"*.yaml", "../internal/e2e/examples_test.go", "TestEveryExampleRouterForwards"},
	{"tun-host.yaml", "../internal/e2e/links_test.go", "TestHostAttachedByTUN"},
	{"tun-shaper.yaml", "../internal/e2e/links_test.go", "TestKernelTrafficSteeredThroughTUN"},
	{"scenarios/*.yaml", "../internal/e2e/examples_test.go", "TestEveryExampleScenarioRuns"},
	{"containerlab/*.yaml", "../internal/e2e/examples_test.go", "TestEveryExampleRouterForwards"},
	{"containerlab/*", "containerlab_test.go", "TestContainerlabFilesAgree"},
	{"schema/router.schema.json", "../internal/config/yamlfile/schema_test.go", "TestSchemasHaveTheKeysOfTheDecoders"},
	{"schema/scenario.schema.json", "../internal/config/yamlfile/schema_test.go", "TestSchemasHaveTheKeysOfTheDecoders"},
	{"prometheus/prometheus.yml", "../internal/e2e/monitoring_test.go", "TestMonitoring"},
	{"prometheus/alerts.yml", "monitoring_test.go", "TestPromtoolPassesTheConfigurationAndRules"},
	{"prometheus/recording.yml", "monitoring_test.go", "TestPromtoolPassesTheConfigurationAndRules"},
	{"prometheus/rules_test.yml", "monitoring_test.go", "TestPromtoolPassesTheConfigurationAndRules"},
	{"grafana/dashboards/prorata.json", "../internal/e2e/monitoring_test.go", "TestMonitoring"},
	{"grafana/generate/go.*", "monitoring_test.go", "TestDashboardIsWhatItsGeneratorPrints"},
	{"grafana/provisioning/dashboards/prorata.yml", "monitoring_test.go", "TestComposeAndProvisioningAgree"},
	{"grafana/provisioning/datasources/prometheus.yml", "monitoring_test.go", "TestComposeAndProvisioningAgree"},
	{"wireshark/prorata.lua", "../internal/monitor/capture/dissector_test.go", "TestWiresharkShowsTheCountAndWhatIsInside"},
	{"compose/compose.yaml", "monitoring_test.go", "TestComposeAndProvisioningAgree"},
}

func TestEveryFileHasATest(t *testing.T) {
	tested := map[string]bool{}
	for _, u := range uses {
		source, err := os.ReadFile(u.file)
		if err != nil || !strings.Contains(string(source), "func "+u.test+"(") {
			t.Errorf("%s has no %s: %v", u.file, u.test, err)
		}
		names, err := fs.Glob(os.DirFS("."), u.pattern)
		if err != nil || len(names) == 0 {
			t.Errorf("no file matches %s: %v", u.pattern, err)
		}
		for _, name := range names {
			tested[name] = true
		}
	}

	err := fs.WalkDir(os.DirFS("."), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case strings.HasPrefix(name, "containerlab/clab-"): // what a deployment leaves
			return fs.SkipDir
		case !entry.IsDir() && path.Ext(name) != ".go" && !tested[name]:
			t.Errorf("no test exercises %s; write one, and add it to the table", name)
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}
