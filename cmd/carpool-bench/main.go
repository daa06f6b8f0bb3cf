// Command carpool-bench measures Carpool's writes, alone or side by side with other servers.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/check/bench"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := benchCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "carpool-bench:", err)
		os.Exit(1)
	}
}

func benchCommand() *cobra.Command {
	var (
		options bench.Options
		choices matrix
		suite   bool
	)
	command := &cobra.Command{
		Use:   "carpool-bench",
		Short: "Measure Carpool's writes, alone or side by side with other servers",
		Long: `Measure Carpool's writes, alone or side by side with other servers.

It starts throwaway servers on loopback and runs the workload on each in turn. The clock
includes the final flush, and a run fails unless SELECT finds every acknowledged row.
Flags that take lists give a workload for each combination.

Servers for --vs:
  mariadb, postgres  as installed, with an fsync for each commit; they answer stream-csv
                     with LOAD DATA and COPY
  ceiling            a MySQL server that only replies
  unbatched          Carpool with a transaction and a file for each load
  cluster            Carpool as two frontends and three backends on etcd, with the clients
                     at a frontend`,
		Example: `  carpool-bench --vs mariadb,postgres --clients 1,64 --mode async_mode,sync_mode --runs 3
  carpool-bench --vs mariadb,postgres,ceiling --suite --runs 3`,
		Args:              cobra.NoArgs,
		SilenceUsage:      true,
		SilenceErrors:     true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(command *cobra.Command, _ []string) (err error) {
			if options.Self, err = os.Executable(); err != nil {
				return err
			}
			options.Password = os.Getenv("MYSQL_PWD")
			workloads := choices.workloads()
			if suite {
				workloads = bench.Suite()
			}
			return bench.Run(command.Context(), options, workloads, command.OutOrStdout(), command.ErrOrStderr())
		},
	}
	flags := command.Flags()
	flags.IntSliceVar(&choices.clients, "clients", []int{64}, "concurrent clients")
	flags.IntSliceVar(&choices.rows, "rows", []int{1}, "rows a request")
	flags.IntSliceVar(&choices.tables, "tables", []int{1}, "tables that each client writes in turn")
	flags.StringSliceVar(&choices.modes, "mode", []string{"async_mode"}, "async_mode, sync_mode or off_mode")
	flags.StringSliceVar(&choices.protocols, "protocol", []string{bench.Prepared}, "prepared, text, stream-csv or stream-json")
	flags.BoolVar(&choices.common.Labels, "labels", false, "give each load a label (not with prepared)")
	flags.IntVar(&choices.common.TotalRows, "total-rows", 0, "end a run after this many rows, not after --duration")
	flags.BoolVar(&choices.common.GroupBy, "group-by", false, "also time a GROUP BY over the first table")
	flags.BoolVar(&suite, "suite", false, "run the standard workloads")
	for _, name := range strings.Fields("clients rows tables mode protocol labels total-rows group-by") {
		command.MarkFlagsMutuallyExclusive("suite", name)
	}
	flags.StringSliceVar(&options.Versus, "vs", nil, "servers to compare with: "+strings.Join(bench.Rivals, ", "))
	flags.DurationVar(&options.Duration, "duration", 5*time.Second, "length of a run")
	flags.IntVar(&options.Runs, "runs", 1, "runs on each server; the report shows medians")
	flags.StringVar(&options.Dir, "dir", "", "where throwaway servers keep their data (default: the temporary directory)")
	flags.IntVar(&options.MariaDBFileMB, "mariadb-file-mb", 2048, "size of MariaDB's data file and of its redo log; a run that outgrows them slows it")
	flags.StringArrayVar(&options.Settings, "set", nil, "KEY=VALUE setting of the throwaway Carpool; repeatable")
	flags.StringVar(&options.CPUProfile, "cpu-profile", "", "write the throwaway Carpool's CPU profile to this file")
	flags.StringVar(&options.MySQLAddr, "mysql-addr", "", "measure this running Carpool, in a database made for the run")
	flags.StringVar(&options.HTTPAddr, "http-addr", "", "its HTTP address, for Stream Load and metrics")
	flags.StringVar(&options.User, "user", "root", "its user; the password is read from MYSQL_PWD")
	command.AddCommand(serveCommand(), ceilingCommand())
	return command
}

// matrix holds the flags that describe workloads.
type matrix struct {
	common                bench.Workload
	modes, protocols      []string
	clients, rows, tables []int
}

func (m matrix) workloads() (all []bench.Workload) {
	w := m.common
	for _, w.Protocol = range m.protocols {
		for _, mode := range m.modes {
			w.Mode = strings.TrimSuffix(strings.ToLower(mode), "_mode") + "_mode"
			for _, w.Tables = range m.tables {
				for _, w.Rows = range m.rows {
					for _, w.Clients = range m.clients {
						all = append(all, w)
					}
				}
			}
		}
	}
	return all
}
