//go:build !routeronly

package cli

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/papers"
	"github.com/prorata-router/prorata/internal/report"
)

type reproduceFlags struct {
	json                    bool
	report, markdown, plots string
}

func reproduceCommand() *cobra.Command {
	var names []string
	for _, paper := range papers.Papers {
		names = append(names, paper.Name)
	}

	var f reproduceFlags
	cmd := &cobra.Command{
		Use:   "reproduce [PAPER]",
		Short: "Run the papers' experiments, and say whether their claims hold",
		Long: "Run the papers' experiments in the simulator, print each claim with what was measured,\n" +
			"and write a report with plots. PAPER is one of " + strings.Join(names, ", ") + "; the default is all.",
		ValidArgs: names,
		Args:      cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return f.run(cmd, papers.Papers...)
			}
			i := slices.Index(names, strings.ToLower(args[0]))
			if i < 0 {
				return usageError("unknown paper %q; use one of %s", args[0], strings.Join(names, ", "))
			}
			return f.run(cmd, papers.Papers[i])
		},
	}
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	cmd.Flags().StringVar(&f.report, "report", "reproduce.html", "write the report to `FILE.html`")
	cmd.Flags().StringVar(&f.markdown, "markdown", "", "write it instead as Markdown and SVG files in `DIR`")
	cmd.Flags().StringVar(&f.plots, "plots", "", aboutPlots)
	cmd.MarkFlagsMutuallyExclusive("report", "markdown")
	return cmd
}

func (f *reproduceFlags) prepareOutput() error {
	if err := preparePlots(f.plots); err != nil {
		return err
	}
	if f.markdown == "" {
		return checkWritable("--report", f.report)
	}
	if err := makeFolder("--markdown", f.markdown); err != nil {
		return err
	}
	return checkWritable("--markdown", filepath.Join(f.markdown, report.MarkdownPage))
}

func (f *reproduceFlags) run(cmd *cobra.Command, chosen ...papers.Paper) error {
	if err := f.prepareOutput(); err != nil {
		return err
	}
	var progress papers.Progress
	stop := newProgressBar(cmd.ErrOrStderr()).show("simulating", progress.Share)
	results, err := papers.Run(cmd.Context(), &progress, chosen...)
	stop()
	if err != nil {
		return err
	}

	if f.json {
		err = report.WriteJSON(cmd.OutOrStdout(), map[string][]papers.Result{"experiments": results})
	} else {
		err = printResults(cmd.OutOrStdout(), results)
	}
	if err != nil {
		return err
	}

	save, path := papers.Document(results).SaveHTML, f.report
	if f.markdown != "" {
		save, path = papers.Document(results).SaveMarkdown, f.markdown
	}
	if err := save(path); err != nil {
		return err
	}
	cmd.PrintErrln("The plots are in", path)
	if f.plots == "" {
		return nil
	}
	return papers.Document(results).SavePlots(f.plots)
}

func printResults(w io.Writer, results []papers.Result) error {
	item := func(label, text string) string { return wrap("  "+label, text, 10, 100) }
	for _, r := range results {
		fmt.Fprintf(w, "%s, %s\n", r.Paper, r.Title)
		fmt.Fprint(w, item("Claim:", r.Claim), item("Set-up:", r.SetUp), item("Found:", r.Finding), item("Verdict:", "It "+string(r.Verdict)+"."), "\n")
	}
	_, err := fmt.Fprint(w, papers.Overview(results))
	return err
}
