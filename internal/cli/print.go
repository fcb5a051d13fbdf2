package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/prorata-router/prorata/internal/config/yamlfile"
)

// printAs prints a command's result as JSON or as text.
func printAs(cmd *cobra.Command, asJSON bool, result fmt.Stringer) error {
	if asJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	_, err := fmt.Fprint(cmd.OutOrStdout(), result)
	return err
}

// printJSON indents as the results of experiments do, whose package the router-only build lacks.
func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func warn[T string | *yamlfile.Error](cmd *cobra.Command, warnings []T) {
	for _, warning := range warnings {
		cmd.PrintErrln("prorata: warning:", warning)
	}
}

// wrap folds a paragraph to a width, beside a label that fits in the indent.
func wrap(label, text string, indent, width int) string {
	var b strings.Builder
	line := fmt.Sprintf("%-*s", indent, label)
	for word := range strings.FieldsSeq(text) {
		if len(line)+len(word) >= width {
			b.WriteString(line + "\n")
			line = strings.Repeat(" ", indent)
		}
		line += " " + word
	}
	return b.String() + line + "\n"
}
