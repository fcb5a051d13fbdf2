package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/scenario"
)

// aboutScenarios ends the help of a command that takes one.
var aboutScenarios = "\n\nA SCENARIO is a file, - for standard input, or the name of an example:\n" +
	strings.TrimSuffix(wrap("", strings.Join(exampleScenarios(), ", "), 1, 80), "\n")

var oneScenario = oneArgument("a scenario: a file, or an example such as one-hop (the help lists them)")

// scenarioFlags change a scenario as it is read.
type scenarioFlags struct {
	discipline string
	set        []string
}

func (f *scenarioFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.discipline, "discipline", "", "use discipline `D` on every shaped link")
	cmd.Flags().StringArrayVar(&f.set, "set", nil, "change a `SETTING=VALUE`, such as links.1.queue.limit=200")
}

// readScenario returns the text of a file, of standard input for "-", or of the
// example of that name.
func readScenario(name string) ([]byte, error) {
	text, err := readInput(name)
	if err == nil {
		return text, nil
	}

	var remedy string
	noSuchFile := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EISDIR)
	if noSuchFile && !strings.ContainsAny(name, "/.") {
		if text, err := configs.Scenarios.ReadFile("scenarios/" + name + ".yaml"); err == nil {
			return text, nil
		}
		remedy = "; nor is it an example: " + yamlfile.Suggest(name, exampleScenarios())
	}
	return nil, &yamlfile.Error{File: name, Problem: fmt.Sprintf("cannot read it: %v%s", withoutPath(err), remedy)}
}

func readInput(name string) (text []byte, err error) {
	const enoughToRefuse = 2 << 20

	in := os.Stdin
	if name != "-" {
		if in, err = os.Open(name); err != nil {
			return nil, err
		}
		defer in.Close()
	}
	return io.ReadAll(io.LimitReader(in, enoughToRefuse))
}

func exampleScenarios() (names []string) {
	files, _ := fs.Glob(configs.Scenarios, "scenarios/*.yaml") // the pattern is sound
	for _, file := range files {
		names = append(names, strings.TrimSuffix(path.Base(file), ".yaml"))
	}
	return names
}

func (f *scenarioFlags) parse(name string, text []byte) (*yamlfile.File, error) {
	file, err := yamlfile.Parse(name, text)
	if err != nil {
		return nil, err
	}
	for _, change := range f.set {
		setting, value, ok := strings.Cut(change, "=")
		if !ok {
			return nil, usageError("--set %q: write it as SETTING=VALUE", change)
		}
		file = file.With(setting, value)
	}
	return file, nil
}

// A scenarioCheck says if a command cannot run a scenario. An [*aqm.ConfigError]
// is traced to its line.
type scenarioCheck func(*scenario.Scenario) error

func decodeScenario(file *yamlfile.File, discipline string, checks ...scenarioCheck) (*scenario.Scenario, error) {
	discipline = strings.ToLower(discipline)
	if err := (aqm.Config{Discipline: discipline, Loss: []float64{1}}).Validate(); err != nil {
		return nil, usageError("%v, not %q", err, discipline)
	}
	s, err := scenario.Decode(file, discipline)
	for i := 0; i < len(checks) && err == nil; i++ {
		err = checks[i](s)
	}
	if wrong, ok := errors.AsType[*aqm.ConfigError](err); ok {
		file.Fail(wrong.Setting, wrong.Problem)
		err = file.Err()
	}
	return s, err
}
