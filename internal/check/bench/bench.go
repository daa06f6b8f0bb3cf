// Package bench runs one write workload against Carpool and against the servers that people would pick
// instead, and compares them.
//
// Every server runs in a process of its own and gets the same rows from the same client code. A row counts
// only if a SELECT finds it afterwards, and the clock stops only when every row is readable.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"slices"
	"time"
)

const clientGCPercent = 300

// Options says which servers to measure, and for how long.
type Options struct {
	// Versus names the servers to compare with: any of Rivals.
	Versus   []string
	Duration time.Duration
	Runs     int
	// Dir holds the throwaway servers' data. Empty means the system's temporary directory.
	Dir string
	// MariaDBFileMB is the size of each of the two files that MariaDB makes ahead, for its rows and its redo.
	MariaDBFileMB int

	// Self is a program that serves Carpool when run with ServeCommand, and the ceiling with CeilingCommand.
	Self string
	// Settings (KEY=VALUE) and CPUProfile are for the throwaway Carpool.
	Settings   []string
	CPUProfile string

	// MySQLAddr, if set, is a running Carpool to measure in place of a throwaway one.
	MySQLAddr, HTTPAddr string
	User, Password      string
}

// Run measures each workload and prints a table for it. Notes on its progress go to progress.
func Run(ctx context.Context, options Options, workloads []Workload, out, progress io.Writer) (err error) {
	if err := options.check(workloads); err != nil {
		return err
	}
	mostClients := slices.MaxFunc(workloads, func(a, b Workload) int { return a.Clients - b.Clients }).Clients
	var targets []*target
	for _, name := range append([]string{carpoolName}, options.Versus...) {
		fmt.Fprintf(progress, "starting %s\n", name)
		t, startErr := start(ctx, name, options, mostClients)
		if startErr != nil {
			return fmt.Errorf("start %s: %w", name, startErr)
		}
		defer func() { err = errors.Join(err, t.stop()) }()
		targets = append(targets, t)
	}
	// Each collection walks the whole pool, on the cores that the clients share with the server.
	defer debug.SetGCPercent(debug.SetGCPercent(clientGCPercent))
	pool := newRowPool()
	for _, workload := range workloads {
		able := slices.DeleteFunc(slices.Clone(targets), func(t *target) bool { return !t.runs(workload) })
		samples := make([][]sample, len(able))
		// The servers take turns, so that a slow minute on the machine falls on all of them.
		for run := 1; run <= options.Runs; run++ {
			for i, t := range able {
				s, err := measure(ctx, t, workload, options.Duration, pool)
				if err != nil {
					return fmt.Errorf("%s, %v: %w", t.name, workload, err)
				}
				fmt.Fprintf(progress, "  run %d, %s: %.0f rows/s\n", run, t.name, s[rowsPerSecond])
				samples[i] = append(samples[i], s)
			}
		}
		if err := report(out, workload, able, samples); err != nil {
			return err
		}
	}
	return nil
}

func (o Options) check(workloads []Workload) error {
	if o.Runs < 1 || o.Duration <= 0 || len(workloads) == 0 {
		return errors.New("nothing to measure: give at least one workload, one run and a duration")
	}
	for _, name := range o.Versus {
		if !slices.Contains(Rivals, name) {
			return fmt.Errorf("cannot compare with %q: choose from %v", name, Rivals)
		}
	}
	if o.MySQLAddr == "" && o.HTTPAddr != "" {
		return errors.New("a running server needs its MySQL address too, to create tables and count rows")
	}
	if o.MySQLAddr != "" && (len(o.Settings) > 0 || o.CPUProfile != "") {
		return errors.New("settings and a profile apply only to a throwaway server")
	}
	for _, workload := range workloads {
		if err := workload.check(); err != nil {
			return err
		}
		if workload.streams() && o.MySQLAddr != "" && o.HTTPAddr == "" {
			return fmt.Errorf("%s needs the server's HTTP address", workload.Protocol)
		}
	}
	return nil
}
