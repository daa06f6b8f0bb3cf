package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/internal/serve/server"
)

func walCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "wal dump|verify|salvage",
		Short: "Inspect or repair the WAL of a stopped server",
		Long:  "Inspect or repair the WAL of a stopped server. Give it the server's settings if they move the WAL.",
		// Without these, cobra would answer a misspelt tool with help and exit status 0.
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return errors.New("wal needs one of dump, verify and salvage") },
	}
	addSettingFlags(command.PersistentFlags())
	command.AddCommand(
		walTool("dump", "Print every record", datadir.DumpWAL),
		walTool("verify", "Check every record, and fail if any is damaged", datadir.VerifyWAL),
		walTool("salvage", "Give up the damaged records and keep the rest, so that the server can start", datadir.SalvageWAL),
	)
	return command
}

func walTool(name, summary string, run func(datadir.Config, io.Writer) error) *cobra.Command {
	return &cobra.Command{
		Use:   name,
		Short: summary,
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			settings, warnings, err := loadSettings(command.Flags())
			if err != nil {
				return err
			}
			for _, warning := range warnings {
				fmt.Fprintln(os.Stderr, "carpool: warning:", warning)
			}
			return run(server.NodeConfig(settings).Directories(), os.Stdout)
		},
	}
}
