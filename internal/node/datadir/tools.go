package datadir

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"slices"
	"syscall"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
)

// DumpWAL prints a line for each load in the WAL of a stopped server.
func DumpWAL(config Config, out io.Writer) error {
	return inspectWALs(config, out, func(seq uint64, record backend.Record) {
		fmt.Fprintf(out, "entry=%d table=%d epoch=%d group=%d txn=%d rows=%d bytes=%d label=%q\n", seq, record.Table,
			record.Mark.Epoch, record.Mark.Group, record.Txn, record.Block.Rows, len(record.Block.Data), record.Label)
	})
}

// VerifyWAL checks the WAL of a stopped server as a start would, and changes nothing.
func VerifyWAL(config Config, out io.Writer) error {
	return inspectWALs(config, out, func(uint64, backend.Record) {})
}

func inspectWALs(config Config, out io.Writer, visit func(uint64, backend.Record)) error {
	return eachWAL(config, func(dir string, missing bool) error {
		if missing {
			return missingWAL(dir)
		}
		loads, rows := 0, int64(0)
		found, err := log.Inspect(config.Disk, dir, func(seq uint64, data []byte) error {
			record, err := backend.ParseRecord(data)
			if err == nil {
				loads++
				rows += record.Block.Rows
				visit(seq, record)
			}
			return err
		})
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s: ok, %d loads with %d rows\n", dir, loads, rows)
		if found.TornFile != "" {
			fmt.Fprintf(out, "%s is torn: the next start goes on without its last %d bytes\n", found.TornFile, found.TornBytes)
		}
		return nil
	})
}

// SalvageWAL makes a damaged or missing WAL usable again, by giving up what cannot be read.
func SalvageWAL(config Config, out io.Writer) error {
	return eachWAL(config, func(dir string, missing bool) error {
		if missing {
			fmt.Fprintf(out, "%s: missing, and now given up with whatever it held\n", dir)
			return unlistWAL(config, dir)
		}
		_, err := log.Inspect(config.Disk, dir, func(uint64, []byte) error { return nil })
		if _, damaged := errors.AsType[*log.CorruptionError](err); !damaged && !errors.Is(err, syscall.EIO) {
			if err == nil {
				fmt.Fprintf(out, "%s: ok, nothing to salvage\n", dir)
			}
			return err
		}
		result, err := log.Salvage(config.Disk, dir, config.SegmentSize, config.Random())
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s: kept %d loads, lost %d or more in %d damaged bytes\n", dir, result.Kept, result.Lost, result.DamagedBytes)
		for _, path := range result.Copies {
			fmt.Fprintf(out, "%s: the damaged segment is kept as %s\n", dir, path)
		}
		return nil
	})
}

func unlistWAL(config Config, dir string) error {
	config, err := config.Resolve()
	if err != nil {
		return err
	}
	listed, err := readWALList(config.Disk, config.DataDir)
	if err != nil {
		return err
	}
	return writeWALList(config.Disk, config.DataDir, slices.DeleteFunc(listed, func(entry listedWAL) bool { return entry.Dir == dir }))
}

// eachWAL holds the data directory's lock, so that no server runs meanwhile.
func eachWAL(config Config, do func(dir string, missing bool) error) error {
	config, err := config.Resolve()
	if err != nil {
		return err
	}
	if _, err := readIdentity(config); err != nil {
		return fmt.Errorf("%s is not a Carpool data directory: %w", config.DataDir, err)
	}
	lock, err := config.Disk.Lock(config.DataDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	dirs, missing, err := walDirs(config)
	for _, dir := range dirs {
		if _, unused := log.Size(config.Disk, dir); !errors.Is(unused, iofs.ErrNotExist) || slices.Contains(missing, dir) {
			err = errors.Join(err, do(dir, slices.Contains(missing, dir)))
		}
	}
	return err
}
