package main

import (
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/node/cluster/local"
)

func devClusterCommand() *cobra.Command {
	var options local.Options
	var extra []string
	command := &cobra.Command{
		Use:   "dev-cluster",
		Short: "Run etcd, two frontends and three backends on loopback, until Ctrl-C",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			self, err := os.Executable()
			if err != nil {
				return err
			}
			options.Serve = func(settings []string) *exec.Cmd {
				arguments := []string{"serve"}
				for _, setting := range append(settings, extra...) {
					arguments = append(arguments, "--set", setting)
				}
				return exec.Command(self, arguments...)
			}
			ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, os.Interrupt)
			defer stop()
			running, err := local.Start(ctx, options)
			if err != nil {
				return err
			}
			for _, n := range running.Nodes {
				fmt.Printf("%-10s pid=%d mysql=%s http=%s\n", n.Name, n.Pid, n.MySQLAddr, n.HTTPAddr)
			}
			fmt.Printf("The cluster is running, with its data and logs in %s\n", options.Dir)
			<-ctx.Done()
			stop()
			return running.Stop()
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.Dir, "dir", "carpool-cluster", "the `DIR` for the data and the logs")
	flags.IntVar(&options.MySQLPort, "mysql-port", 9030, "the first node's MySQL `PORT`; the others follow it, and 0 takes free ones")
	flags.IntVar(&options.HTTPPort, "http-port", 8030, "the first node's HTTP `PORT`, likewise")
	flags.StringArrayVar(&extra, "set", nil, "a setting for every node, as `KEY=VALUE`; may be repeated")
	return command
}
