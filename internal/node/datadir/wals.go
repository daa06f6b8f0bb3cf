package datadir

import (
	"errors"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
)

// WALs are the WAL directories that a backend runs on. It must start and close through them.
type WALs struct {
	// Claimed is for the backend's Config.
	Claimed []backend.WAL

	config Config
}

// ClaimWALs locks the WAL directories and works out their limits. It refuses if a WAL that may hold loads is missing.
func (d *Dir) ClaimWALs() (*WALs, error) {
	dirs, missing, err := walDirs(d.config)
	if err != nil {
		return nil, err
	}
	if len(missing) > 0 {
		return nil, missingWAL(missing[0])
	}
	wals := &WALs{config: d.config}
	for _, dir := range dirs {
		if err := d.lock(dir); err != nil {
			return nil, err
		}
		limit, err := d.config.walLimit(dir)
		if err != nil {
			return nil, err
		}
		wals.Claimed = append(wals.Claimed, backend.WAL{Dir: dir, Limit: limit})
	}
	return wals, nil
}

// walLimit is 0 for a directory that is no longer configured, which is only replayed.
func (c Config) walLimit(dir string) (int64, error) {
	if !slices.Contains(c.WALDirs, dir) {
		return 0, nil
	}
	if c.WALLimitBytes > 0 {
		return c.WALLimitBytes, nil
	}
	free, err := c.Disk.FreeSpace(dir)
	if err != nil {
		return 0, err
	}
	size, err := c.DiskSize(dir)
	if err != nil {
		return 0, err
	}
	share := func(bytes int64) int64 { return int64(float64(bytes) * c.WALLimitShare) }
	// The limit lasts until the next start, so a disk that is nearly full just now must not make it tiny.
	least := min(8*int64(c.SegmentSize), share(size))
	used, _ := log.Size(c.Disk, dir) // A new directory has no log yet.
	return max(share(free+used), least), nil
}

// Start starts the backend, and then lists its WALs. It must be given no load until done reports success.
// The list comes second so that a start that meets damage changes nothing.
func (w *WALs) Start(env core.Env, b *backend.Backend, done func(error)) {
	b.Start(func(err error) {
		if err != nil {
			done(adviseOnDamage(err))
			return
		}
		env.Do(func() error { return listWALs(w.config, w.Claimed) }, done)
	})
}

func adviseOnDamage(err error) error {
	if _, damaged := errors.AsType[*log.CorruptionError](err); !damaged {
		return err
	}
	return fmt.Errorf("%w; nothing was changed: restore the file, or give up the damaged records with `carpool wal salvage`", err)
}

// Close closes the backend. Only if that committed all its loads may the next start do without the WALs.
func (w *WALs) Close(env core.Env, b *backend.Backend, done func(error)) {
	b.Close(func(err error) {
		if err != nil {
			done(err)
			return
		}
		env.Do(func() error { return listWALsAsDrained(w.config.Disk, w.config.DataDir) }, done)
	})
}
