//go:build linux

package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/prorata-router/prorata/internal/lab/labtest"
)

func TestOutputKeys(t *testing.T) {
	t.Parallel()
	const traffic = " --mean-length 6 --high-share 0.5 --load 1.6"
	for name, line := range map[string]string{
		"version":    "version",
		"model-pepd": "model pepd --buffer 12 --low 6 --high 8" + traffic,
		"sim":        "sim " + overloadFile + " --seeds 2",
		"sim-sweep":  "sim " + overloadFile + " --seeds 2 --sweep discipline=wred,epld",
		"sim-sweeps": "sim " + overloadFile + " --sweep discipline=wred,epld --sweep flows.gold.rate=1M,2M",
		"sim-events": "sim " + eventsFile + " --seeds 2",
	} {
		allKeep(t, "json/"+name+".txt", keyFacts(t, run(t, strings.Fields(line+" --json")...)))
	}
	allKeep(t, "csv/sim.txt", columnFacts(t, run(t, "sim", overloadFile, "--csv")))
	allKeep(t, "csv/sim-sweeps.txt", columnFacts(t, run(t, "sim", overloadFile, "--csv", "--sweep", "discipline=wred,epld", "--sweep", "flows.gold.rate=1M,2M")))

	// The file's interfaces do not exist, so doctor fails, and gives a remedy for each.
	findings, _ := tryOutput(prorata(t, "doctor", "--json", "-c", routerFile))
	allKeep(t, "json/doctor.txt", keyFacts(t, findings))
}

// A paper's build finds a plot by the name of its file, and a script reads the table beside it.
func TestSeriesAndPlots(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	run(t, "sim", eventsFile, "--series", filepath.Join(dir, "series.csv"), "--plots", dir)
	run(t, "sim", overloadFile, "--sweep", "flows.gold.rate=1M,2M", "--plots", filepath.Join(dir, "sweep"))

	var facts []string
	files := os.DirFS(dir)
	check(t, fs.WalkDir(files, ".", func(name string, _ fs.DirEntry, err error) error {
		if facts = append(facts, name); err != nil || filepath.Ext(name) != ".csv" {
			return err
		}
		text, err := fs.ReadFile(files, name)
		for _, column := range columnFacts(t, string(text)) {
			facts = append(facts, name+" "+column)
		}
		return err
	}))
	allKeep(t, "csv/series-and-plots.txt", facts)
}

func TestReproduceKeys(t *testing.T) {
	t.Parallel()
	results := run(t, "reproduce", "surf", "--json", "--report", filepath.Join(t.TempDir(), "report.html"))
	allKeep(t, "json/reproduce.txt", keyFacts(t, results))
}

func TestLabRunKeys(t *testing.T) {
	labtest.Needs(t)
	t.Parallel()
	allKeep(t, "json/lab-run.txt", steady(keyFacts(t, run(t, "lab", "run", overloadFile, "--compare", "--json"))))
	allKeep(t, "csv/lab-run.txt", columnFacts(t, run(t, "lab", "run", overloadFile, "--compare", "--csv")))
}

// Some keys appear only after a fault, in a long run, with unusual input, or in a
// build from a checkout. The program holds the tag of each field that it can print,
// so at least their names are checked there.
func TestRareKeys(t *testing.T) {
	t.Parallel()
	binary, err := os.ReadFile(program)
	check(t, err)

	var facts []string
	for _, key := range []string{
		"commit", "commit_time", "interrupted", "machine_bound", "problems", "tables", "header", "rows", "vlans",
		"advice", "path_advice", "ratio_note", "warnings", "port", "router",
	} {
		if bytes.Contains(binary, []byte(`json:"`+key+`"`)) || bytes.Contains(binary, []byte(`json:"`+key+`,`)) {
			facts = append(facts, key)
		}
	}
	allKeep(t, "json/rare-keys.txt", facts)
}

// A program finds a figure by its forwarder and its quantity, so those names are
// kept like keys. The measures "routes" and "tcp-ratio" are left out because they are slow,
// and "ratio" because a busy machine skips it.
func TestBenchKeys(t *testing.T) {
	labtest.Needs(t, "iperf3")
	if runtime.NumCPU() < 2 {
		labtest.Lacks(t, "the benchmark needs two cores")
	}
	t.Parallel()
	var facts []string
	for _, choice := range []struct{ only, measure, path string }{
		{"afpacket,in-memory", "rate,sizes,lossless,latency,cores,tcp,tcp-queue,tcp-path,shim", os.Getenv("PATH")},
		{"behind-kernel", "tcp-queue", os.Getenv("PATH")},
		{"afpacket", "tcp", ""}, // without iperf3, so that the results have a skipped measure
	} {
		cmd := prorata(t, "bench", "--json", "--rounds", "1", "--duration", "100ms", "--only", choice.only, "--measure", choice.measure)
		cmd.Env = append(os.Environ(), "PATH="+choice.path)
		text, err := tryOutput(cmd)
		check(t, err)

		var results struct {
			Figures []struct{ Forwarder, Quantity, Unit string }
		}
		check(t, json.Unmarshal([]byte(text), &results))
		facts = append(facts, keyFacts(t, text)...)
		for _, f := range results.Figures {
			facts = append(facts, fmt.Sprintf("%s has %s in %s", f.Forwarder, f.Quantity, f.Unit))
		}
	}
	allKeep(t, "json/bench.txt", facts)
}
