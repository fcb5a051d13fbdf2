//go:build !routeronly

package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/prorata-router/prorata/internal/monitor/capture"
)

func decodeCommand() *cobra.Command {
	var (
		asJSON     bool
		configPath string
	)
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Print the packets of a pcap or pcapng file, with their carriers",
		Long:  "Print the packets of a pcap or pcapng file, one a line, with their carriers. A FILE of - is standard input.",
		Args:  oneArgument("a pcap or pcapng file, or - for standard input"),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object a line")
	cmd.Flags().StringVarP(&configPath, "config", "c", "", "read the dscp carrier too, by the classes in this configuration `FILE`")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var decoder capture.Decoder
		if configPath != "" {
			c, err := loadConfig(cmd, configPath)
			if err != nil {
				return err
			}
			for _, class := range c.Router.Classes {
				decoder.Classes = append(decoder.Classes, class.Name)
			}
		}

		in := cmd.InOrStdin()
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return badFile{err}
			}
			defer file.Close()
			in = file
		}
		for record, err := range capture.Read(in) {
			if err != nil {
				return badFile{fmt.Errorf("%s: %w", args[0], err)}
			}
			if err := printPacket(cmd.OutOrStdout(), decoder.Decode(record), asJSON); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

func printPacket(w io.Writer, p capture.Packet, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(w).Encode(p)
	}
	_, err := fmt.Fprintln(w, p)
	return err
}
