package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/serve/server"
)

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the server until SIGTERM or Ctrl-C",
		Long: "Run the server until SIGTERM or Ctrl-C, then commit every acknowledged load and exit.\n\n" +
			"Settings come from --config, then from CARPOOL_<KEY> variables, then from --set; the later wins.",
		Args: cobra.NoArgs,
		RunE: serve,
	}
	flags, defaults := command.Flags(), config.Default()
	addSettingFlags(flags)
	flags.String("mysql-addr", defaults.MySQLAddr, "the `HOST:PORT` for the MySQL protocol; port 0 takes a free one")
	flags.String("http-addr", defaults.HTTPAddr, "the `HOST:PORT` for Stream Load and the status page")
	flags.String("role", defaults.Role, "the `ROLE` of this process: all, or in a cluster frontend or backend")
	return command
}

func serve(command *cobra.Command, _ []string) error {
	settings, warnings, err := loadSettings(command.Flags())
	if err != nil {
		return err
	}
	// A reader of the log that goes away must not take the server with it.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	// Once one signal has come, a second ends the process at once. The WAL makes that safe.
	context.AfterFunc(ctx, stop)

	return server.Run(ctx, server.Config{Settings: settings, Warnings: warnings, Log: os.Stderr}, func(s *server.Server) {
		fmt.Printf("Carpool is listening: mysql=%s http=%s\n", s.MySQLAddr(), s.HTTPAddr())
	})
}
