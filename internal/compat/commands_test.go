//go:build linux

package compat

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	subcommandLine = regexp.MustCompile(`(?m)^  ([a-z][\w-]*) `)
	flagLine       = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S+)?  .*?(?:\(default ([^ ]+)\))?$`)
	wordList       = regexp.MustCompile(`[\w+-]+(, [\w+-]+)+`)
)

func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	hidden := commandFacts(t, "manual")
	allKeep(t, "commands.txt", append(commandFacts(t), hidden...))
}

// commandFacts describes a command and those under it, from their help.
func commandFacts(t *testing.T, path ...string) (facts []string) {
	name := strings.Join(append([]string{"prorata"}, path...), " ")
	_, help, _ := strings.Cut(run(t, append(slices.Clone(path), "--help")...), "Usage:\n")
	if !strings.HasPrefix(help, "  "+name) {
		return nil // this is the help of the command above it
	}
	facts = append(facts, name)

	_, flags, _ := strings.Cut(help, "Flags:\n")
	for _, match := range flagLine.FindAllStringSubmatch(flags, -1) {
		shorthand, flag, takesValue, preset := match[1], match[2], match[3] != "", match[4]
		if flag == "--help" {
			continue
		}
		if shorthand != "" {
			facts = append(facts, name+" "+flag+" is also "+shorthand)
		}
		kind := "no value"
		if takesValue {
			kind = flagType(t, path, flag)
		}
		facts = append(facts, name+" "+flag+" takes "+kind+", default "+cmp.Or(preset, "none"))
	}

	_, subcommands, _ := strings.Cut(help, "Available Commands:\n")
	subcommands, _, _ = strings.Cut(subcommands, "\n\n")
	for _, match := range subcommandLine.FindAllStringSubmatch(subcommands, -1) {
		facts = append(facts, commandFacts(t, append(slices.Clone(path), match[1])...)...)
	}
	return facts
}

// flagType finds a flag's type by trying values, since the help often shows a
// placeholder instead. With --help, the flags are parsed but nothing is run.
func flagType(t *testing.T, path []string, flag string) string {
	for _, sample := range []struct{ value, kind string }{
		{"word", "text"},
		{"1s", "a duration"},
		{"1.5", "a number"},
		{"-1", "an integer"},
		{"1", "an unsigned integer"},
	} {
		if prorata(t, append(slices.Clone(path), "--help", flag+"="+sample.value)...).Run() == nil {
			return sample.kind
		}
	}
	return "a value of its own type"
}

// The program refuses an unknown name with a list of those that it accepts.
func TestAcceptedNames(t *testing.T) {
	t.Parallel()
	var facts []string
	for _, line := range []string{"bench --only", "bench --measure", "reproduce", "sim", "sim one-hop --discipline"} {
		refusal, err := prorata(t, append(strings.Fields(line), "unheard-of")...).CombinedOutput()
		if err == nil {
			t.Errorf("prorata %s accepts an unknown name", line)
		}
		for name := range strings.SplitSeq(wordList.FindString(string(refusal)), ", ") {
			if name != "not" { // as in: use one of a, b, not "c"
				facts = append(facts, "prorata "+line+" "+name)
			}
		}
	}
	allKeep(t, "names.txt", facts)
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	var facts []string
	for _, line := range []string{"version", "unheard-of", "sim --unheard-of", "check -c missing.yaml", "decode missing.pcap"} {
		cmd := prorata(t, strings.Fields(line)...)
		_ = cmd.Run() // the state says how it ended
		facts = append(facts, "prorata "+line+": "+cmd.ProcessState.String())
	}
	allKeep(t, "exit-statuses.txt", facts)
}
