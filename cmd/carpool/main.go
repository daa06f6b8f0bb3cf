// Command carpool is the server and its admin commands.
package main

import (
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/serve/monitor"
)

func main() {
	root := &cobra.Command{
		Use:           "carpool",
		Short:         "Carpool turns a flood of tiny writes into a few durable, queryable Parquet files",
		Version:       monitor.Version(),
		SilenceErrors: true,
		// The usage helps with a wrong command line, and would bury any later error.
		PersistentPreRun: func(command *cobra.Command, _ []string) { command.SilenceUsage = true },
	}
	root.AddCommand(serveCommand(), devClusterCommand(), walCommand(), backupCommand(), restoreCommand(), &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			fmt.Printf("carpool %s %s %s/%s\n", monitor.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	})
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "carpool:", err)
		os.Exit(1)
	}
}
