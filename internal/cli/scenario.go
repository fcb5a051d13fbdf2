//go:build !routeronly

package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prorata-router/prorata/aqm"
	"github.com/prorata-router/prorata/configs"
	"github.com/prorata-router/prorata/internal/config/yamlfile"
	"github.com/prorata-router/prorata/internal/scenario"
)

// aboutScenarios ends the help of a command that takes one.
var aboutScenarios = "\n\nA SCENARIO is a file, - for standard input, or the name of an example:\n" +
	strings.TrimSuffix(wrap("", strings.Join(exampleScenarios(), ", "), 1, 80), "\n")

var oneScenario = oneArgument("a scenario: a file, or an example such as one-hop (the help lists them)")

// linkDiscipline ends the name of the setting for one link's discipline.
const linkDiscipline = ".queue.discipline"

// scenarioFlags change a scenario as it is read.
type scenarioFlags struct {
	discipline string
	set        []string
	repeats    []string // a warning for each value of a flag that a later one replaced
}

func (f *scenarioFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.discipline, "discipline", "", "use discipline `D` on every shaped link")
	cmd.Flags().StringArrayVar(&f.set, "set", nil, "change a `SETTING=VALUE`, such as links.1.queue.limit=200")
	f.watchRepeats(cmd, "discipline")
}

// watchRepeats notes it when one of these flags, which take one value, is given another.
func (f *scenarioFlags) watchRepeats(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		flag := cmd.Flags().Lookup(name)
		flag.Value = watchedValue{flag.Value, func(old, text string) {
			if flag.Changed && old != text {
				f.repeats = append(f.repeats, fmt.Sprintf("--%s %s has no effect, because a later --%[1]s replaces it", name, old))
			}
		}}
	}
}

// A watchedValue is a flag's value that calls a function before each change.
type watchedValue struct {
	pflag.Value
	changing func(old, text string)
}

func (v watchedValue) Set(text string) error {
	v.changing(v.String(), text)
	return v.Value.Set(text)
}

// warnings names the flags that had no effect on a scenario, which was decoded from
// the file with the discipline.
func (f *scenarioFlags) warnings(file *yamlfile.File, s *scenario.Scenario, discipline string) []string {
	warnings := slices.Clone(f.repeats)
	for i := range file.Overruled() {
		if i < len(f.set) {
			warnings = append(warnings, fmt.Sprintf("--set %s has no effect, because a later --set or a --sweep changes the same setting", f.set[i]))
		}
	}
	if discipline == "" {
		return warnings
	}
	for _, change := range f.set {
		if setting, _, _ := strings.Cut(change, "="); strings.HasSuffix(setting, linkDiscipline) {
			warnings = append(warnings, fmt.Sprintf("--set %s has no effect, because the discipline of every shaped link is replaced", change))
		}
	}
	if !slices.ContainsFunc(s.Links, func(l scenario.Link) bool { return l.Rate != 0 }) {
		warnings = append(warnings, "the choice of discipline has no effect, because no link has a rate")
	}
	return warnings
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
