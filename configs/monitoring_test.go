//go:build linux

package configs_test

import (
	"bytes"
	"net/url"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	labtest.Check(t, err)
	return string(text)
}

func TestPromtoolPassesTheConfigurationAndRules(t *testing.T) {
	labtest.Needs(t, "promtool")
	for _, args := range [][]string{
		{"check", "config", "--lint-fatal", "prometheus/prometheus.yml"},
		{"test", "rules", "prometheus/rules_test.yml"},
	} {
		if output, err := exec.Command("promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, output)
		}
	}
}

func TestEveryAlertIsTestedAndDocumented(t *testing.T) {
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(read(t, "prometheus/alerts.yml"), -1)
	if len(alerts) == 0 {
		t.Fatal("no alerts")
	}
	for _, file := range []string{"prometheus/rules_test.yml", "../docs/monitoring.md"} {
		for _, alert := range alerts {
			if !strings.Contains(read(t, file), alert[1]) {
				t.Errorf("%s lacks %s", file, alert[1])
			}
		}
	}
}

func TestDashboardIsWhatItsGeneratorPrints(t *testing.T) {
	// The SDK is large, and compiles in half the time without optimisation.
	generate := exec.Command("go", "run", "-gcflags=github.com/grafana/...=-N -l", ".")
	generate.Dir, generate.Stderr = "grafana/generate", os.Stderr
	generate.Env = append(os.Environ(), "CGO_ENABLED=0")
	printed, err := generate.Output()
	labtest.Check(t, err)

	if !bytes.Equal(printed, []byte(read(t, "grafana/dashboards/prorata.json"))) {
		t.Error(`the dashboard is out of date; in configs/grafana/generate, run "go run . > ../dashboards/prorata.json"`)
	}
}

// A service has the keys that compose.yaml uses, as the Compose specification spells them.
type service struct {
	Image, Build            string
	Command, Ports, Volumes []string
	Privileged              bool
	NetworkMode             string `yaml:"network_mode"`
	Environment             map[string]string
}

// source returns the file or folder that a path in the container is mounted from.
func (s service) source(t *testing.T, inside string) string {
	t.Helper()
	for _, volume := range s.Volumes {
		parts := strings.Split(volume, ":")
		if rest, mounted := strings.CutPrefix(inside, parts[1]); mounted {
			outside := filepath.Join("compose", parts[0], rest)
			_, err := os.Stat(outside)
			labtest.Check(t, err)
			return outside
		}
	}
	t.Fatalf("nothing is mounted at %s of %s", inside, s.Image)
	return ""
}

func decode[T any](t *testing.T, name string, options ...yaml.Option) (value T) {
	t.Helper()
	labtest.Check(t, yaml.Load([]byte(read(t, name)), &value, options...))
	return value
}

// Docker and Grafana are not run. This follows each reference as they would.
func TestComposeAndProvisioningAgree(t *testing.T) {
	services := decode[struct {
		Name     string
		Services struct{ Lab, Prometheus, Grafana service }
	}](t, "compose/compose.yaml", yaml.WithKnownFields()).Services
	lab, grafana := services.Lab, services.Grafana

	read(t, filepath.Join("compose", lab.Build, "Dockerfile"))
	if services.Prometheus.NetworkMode != "service:lab" || grafana.NetworkMode != "service:lab" {
		t.Error("the services do not share the lab's 127.0.0.1")
	}
	for _, port := range lab.Ports {
		if !strings.HasPrefix(port, "127.0.0.1:") {
			t.Errorf("port %s is open to other machines", port)
		}
	}

	scraping := decode[struct {
		Global struct {
			Interval string `yaml:"scrape_interval"`
		}
	}](t, services.Prometheus.source(t, "/etc/prometheus/prometheus.yml"))
	source := decode[struct {
		Datasources []struct {
			Type, URL string
			JSONData  map[string]string `yaml:"jsonData"`
		}
	}](t, grafana.source(t, "/etc/grafana/provisioning/datasources/prometheus.yml")).Datasources[0]
	address, err := url.Parse(source.URL)
	labtest.Check(t, err)
	if source.Type != "prometheus" || !slices.Contains(lab.Ports, address.Host+":9090") || source.JSONData["timeInterval"] != scraping.Global.Interval {
		t.Errorf("the data source %+v is not the Prometheus that scrapes every %s", source, scraping.Global.Interval)
	}

	folder := decode[struct {
		Providers []struct{ Options struct{ Path string } }
	}](t, grafana.source(t, "/etc/grafana/provisioning/dashboards/prorata.yml")).Providers[0].Options.Path
	home := grafana.Environment["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
	if path.Dir(home) != folder || grafana.source(t, home) != "grafana/dashboards/prorata.json" {
		t.Errorf("dashboards are provisioned from %s, and the home page is %s", folder, home)
	}
}
