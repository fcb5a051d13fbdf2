package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
)

// manualCommand is for packagers, so that the pages cannot differ from the help.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manual FOLDER",
		Short:  "Write a manual page for each command",
		Hidden: true,
		Args:   oneArgument("a folder for the pages"),
		RunE:   func(cmd *cobra.Command, args []string) error { return writeManual(cmd.Root(), args[0]) },
	}
}

func writeManual(cmd *cobra.Command, folder string) error {
	if err := os.WriteFile(filepath.Join(folder, pageName(cmd)+".1"), []byte(manualPage(cmd)), 0o644); err != nil {
		return err
	}
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			if err := writeManual(sub, folder); err != nil {
				return err
			}
		}
	}
	return nil
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// manualPage returns a command's help in the form of man(7).
func manualPage(cmd *cobra.Command) string {
	var b strings.Builder
	date, _, _ := strings.Cut(thisBuild().Time, "T")
	fmt.Fprintf(&b, ".TH %s 1 %q prorata \"User Commands\"\n", strings.ToUpper(pageName(cmd)), date)
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", roff(pageName(cmd)), roff(cmd.Short))

	synopsis := cmd.UseLine()
	if cmd.HasAvailableSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND"
	}
	fmt.Fprintf(&b, ".SH SYNOPSIS\n%s\n", roff(synopsis))

	if cmd.Long != "" {
		fmt.Fprintf(&b, ".SH DESCRIPTION\n%s\n", roff(strings.TrimSpace(cmd.Long)))
	}
	if options := cmd.LocalFlags().FlagUsagesWrapped(72) + cmd.InheritedFlags().FlagUsagesWrapped(72); options != "" {
		fmt.Fprintf(&b, ".SH OPTIONS\n.nf\n%s\n.fi\n", roff(strings.TrimRight(options, "\n")))
	}
	if cmd.Example != "" {
		fmt.Fprintf(&b, ".SH EXAMPLES\n.nf\n%s\n.fi\n", roff(cmd.Example))
	}
	if cmd.HasAvailableSubCommands() {
		b.WriteString(".SH COMMANDS\n")
		for _, sub := range cmd.Commands() {
			if sub.IsAvailableCommand() {
				fmt.Fprintf(&b, ".TP\n.BR %s (1)\n%s\n", roff(pageName(sub)), roff(sub.Short))
			}
		}
	}

	if cmd.HasParent() {
		fmt.Fprintf(&b, ".SH SEE ALSO\n.BR %s (1)\n", roff(pageName(cmd.Parent())))
	} else {
		b.WriteString(".SH EXIT STATUS\n0 on success, 1 for a failure while running, and 2 for bad usage or a bad file.\n" +
			".SH FILES\n.TP\n.I /etc/prorata/prorata.yaml\nThe configuration of the systemd service.\n" +
			".TP\n.I /usr/share/doc/prorata\nThe rest of the manual, and example files.\n")
	}
	return b.String()
}

// roff keeps text from being taken for requests, or typeset into something that
// cannot be pasted.
func roff(text string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		switch line[0] {
		case '\n':
			b.WriteString(".PP")
		case '.':
			b.WriteString(`\&`)
		}
		for _, r := range line {
			switch escape, special := roffEscapes[r]; {
			case special:
				b.WriteString(escape)
			case r > '~':
				fmt.Fprintf(&b, `\[u%04X]`, r)
			default:
				b.WriteRune(r)
			}
		}
	}
	return b.String()
}

var roffEscapes = map[rune]string{'\\': `\e`, '-': `\-`, '\'': `\(aq`, '`': `\(ga`, '~': `\(ti`, '^': `\(ha`}
