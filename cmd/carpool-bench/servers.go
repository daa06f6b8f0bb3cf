package main

import (
	"context"
	"errors"
	"os"
	"runtime/pprof"
	"strings"

	"github.com/spf13/cobra"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/check/bench"
	"github.com/carpooldb/carpool/internal/serve/server"
)

// The benchmark runs itself with these commands, so that its own servers get a process each, like the peers.

func serveCommand() *cobra.Command {
	var profile string
	command := &cobra.Command{
		Use:    bench.ServeCommand + " KEY=VALUE...",
		Hidden: true,
		RunE: func(command *cobra.Command, settings []string) error {
			if profile != "" {
				file, err := os.Create(profile)
				if err != nil {
					return err
				}
				defer file.Close()
				if err := pprof.StartCPUProfile(file); err != nil {
					return err
				}
				defer pprof.StopCPUProfile()
			}
			return serve(command.Context(), settings)
		},
	}
	command.Flags().StringVar(&profile, "cpu-profile", "", "write a CPU profile to this file")
	return command
}

func serve(ctx context.Context, assignments []string) error {
	settings, warnings, err := config.Load(config.Sources{Set: assignments})
	if err != nil {
		return err
	}
	if len(warnings) > 0 {
		// Going on with a default would measure something other than what was asked for.
		return errors.New(strings.Join(warnings, "; "))
	}
	return server.Run(ctx, server.Config{Settings: settings, Log: os.Stderr}, func(*server.Server) {})
}

func ceilingCommand() *cobra.Command {
	return &cobra.Command{
		Use:    bench.CeilingCommand + " HOST:PORT",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, arguments []string) error {
			return bench.ServeCeiling(command.Context(), arguments[0])
		},
	}
}
