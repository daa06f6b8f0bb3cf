package datadir

import (
	"cmp"
	"encoding/base32"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"path/filepath"
	"slices"

	"github.com/carpooldb/carpool/core/backend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/fs"
)

// walList names the WAL directories that may hold loads not yet committed. It is written before the first
// load. Without it, a disk that failed to mount would look like an empty WAL: later loads would commit, and
// the marks would then pass the missing ones for good.
type walList struct {
	Format int         `json:"format"`
	Dirs   []listedWAL `json:"dirs"`
}

// listedWAL ties a directory to one start of the server, by a token that the directory holds too. Any other
// log at that path, such as an older one under a mount point, is then not taken for it.
type listedWAL struct {
	// Dir is stored relative to the data directory if it is inside, so that the whole can be moved.
	Dir string `json:"dir"`
	// Tokens has the old one too while the directory's is being replaced.
	Tokens []string `json:"tokens"`
	// Drained says that all its loads are committed, so it may go. If it stays, it is still known: a failed
	// disk cannot record that its loads are released.
	Drained bool `json:"drained,omitempty"`
}

const (
	walListName   = "wal-dirs.json"
	walListFormat = 1
	walTokenName  = "TOKEN"
)

func readWALList(disk fs.Disk, dataDir string) ([]listedWAL, error) {
	path := filepath.Join(dataDir, walListName)
	data, err := fs.ReadFile(disk, path)
	if errors.Is(err, iofs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var list walList
	if err := json.Unmarshal(data, &list); err != nil {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	if list.Format > walListFormat {
		return nil, fmt.Errorf("%s has format %d, and this release reads up to %d", path, list.Format, walListFormat)
	}
	for i, entry := range list.Dirs {
		if !filepath.IsAbs(entry.Dir) {
			list.Dirs[i].Dir = filepath.Join(dataDir, entry.Dir)
		}
	}
	return list.Dirs, nil
}

func inside(dataDir, dir string) (relative string, ok bool) {
	relative, err := filepath.Rel(dataDir, dir)
	return relative, err == nil && filepath.IsLocal(relative)
}

func writeWALList(disk fs.Disk, dataDir string, entries []listedWAL) error {
	list := walList{Format: walListFormat, Dirs: []listedWAL{}}
	for _, entry := range entries {
		if relative, ok := inside(dataDir, entry.Dir); ok {
			entry.Dir = relative
		}
		list.Dirs = append(list.Dirs, entry)
	}
	return fs.WriteAtomic(disk, filepath.Join(dataDir, walListName), func(w io.Writer) error {
		return json.NewEncoder(w).Encode(list)
	})
}

// readToken gives an empty token for a directory that has none.
func readToken(disk fs.Disk, dir string) (string, error) {
	token, err := fs.ReadFile(disk, filepath.Join(dir, walTokenName))
	if errors.Is(err, iofs.ErrNotExist) {
		return "", nil
	}
	return string(token), err
}

func newToken(random func() uint64) string {
	bits := binary.LittleEndian.AppendUint64(nil, random())
	bits = binary.LittleEndian.AppendUint64(bits, random())
	return base32.StdEncoding.WithPadding(base32.NoPadding).EncodeToString(bits)
}

// listWALs gives each directory a new token, and lists it. A crash at any step leaves the two in agreement.
func listWALs(config Config, wals []backend.WAL) error {
	disk := config.Disk
	var both, fresh []listedWAL
	for _, wal := range wals {
		old, err := readToken(disk, wal.Dir)
		if err != nil {
			return err
		}
		token := newToken(config.Random)
		both = append(both, listedWAL{Dir: wal.Dir, Tokens: []string{old, token}})
		fresh = append(fresh, listedWAL{Dir: wal.Dir, Tokens: []string{token}})
	}
	if err := writeWALList(disk, config.DataDir, both); err != nil {
		return err
	}
	for _, entry := range fresh {
		err := fs.WriteAtomic(disk, filepath.Join(entry.Dir, walTokenName), func(w io.Writer) error {
			_, err := io.WriteString(w, entry.Tokens[0])
			return err
		})
		if err != nil {
			return err
		}
	}
	return writeWALList(disk, config.DataDir, fresh)
}

func listWALsAsDrained(disk fs.Disk, dataDir string) error {
	listed, err := readWALList(disk, dataDir)
	if err != nil {
		return err
	}
	for i := range listed {
		listed[i].Drained = true
	}
	return writeWALList(disk, dataDir, listed)
}

// ErrMissingWAL refuses a start without a WAL that was not drained.
var ErrMissingWAL = errors.New("is missing, or is not the one last used, which may hold acknowledged loads")

// ErrForeignWAL refuses a start with loads that the list does not know of.
var ErrForeignWAL = errors.New("holds loads of another data directory, or of another state of this one")

func missingWAL(dir string) error {
	return fmt.Errorf("the WAL in %s %w: bring it back, or give it up with `carpool wal salvage`", dir, ErrMissingWAL)
}

// walDirs returns the configured directories, then those that are only listed, and which of all are missing.
// A listed WAL may have been moved to any configured path.
func walDirs(config Config) (dirs, missing []string, err error) {
	disk := config.Disk
	listed, err := readWALList(disk, config.DataDir)
	if err != nil {
		return nil, nil, err
	}
	dirs = slices.Clone(config.WALDirs)
	var known []string
	var unread error
	for _, entry := range listed {
		places := config.WALDirs
		if !entry.Drained { // Otherwise its disk may be dead, and hang whoever reads it.
			places = append([]string{entry.Dir}, places...)
		}
		found, err := findWAL(disk, entry, places)
		if entry.Drained {
			known = append(known, found)
			unread = cmp.Or(unread, err)
			continue
		}
		if err != nil {
			return nil, nil, err
		}
		if found == "" {
			found = entry.Dir
			missing = append(missing, entry.Dir)
		}
		known = append(known, found)
		if !slices.Contains(dirs, found) {
			dirs = append(dirs, found)
		}
	}
	for _, dir := range dirs {
		if _, ours := inside(config.DataDir, dir); ours || slices.Contains(known, dir) {
			continue
		}
		if err := checkHoldsNoLoads(disk, dir); err != nil {
			// After a failed read it may be a drained WAL that was not recognised.
			return nil, nil, cmp.Or(unread, err)
		}
	}
	return dirs, missing, nil
}

func findWAL(disk fs.Disk, entry listedWAL, places []string) (string, error) {
	for _, dir := range places {
		token, err := readToken(disk, dir)
		if err == nil {
			_, err = log.Size(disk, dir)
		}
		if err == nil && slices.Contains(entry.Tokens, token) && (token != "" || dir == entry.Dir) {
			return dir, nil
		}
		if err != nil && !errors.Is(err, iofs.ErrNotExist) {
			return "", fmt.Errorf("the WAL in %s cannot be read, and may hold acknowledged loads: %w; "+
				"repair it, or unmount it and give it up with `carpool wal salvage`", dir, err)
		}
	}
	return "", nil
}

// checkHoldsNoLoads leaves damage for recovery to report. A failed read may not happen again, so it refuses that.
func checkHoldsNoLoads(disk fs.Disk, dir string) error {
	_, err := log.Inspect(disk, dir, func(uint64, []byte) error { return ErrForeignWAL })
	_, damaged := errors.AsType[*log.CorruptionError](err)
	switch {
	case errors.Is(err, ErrForeignWAL):
		return fmt.Errorf("the WAL in %s %w: start that with it, or move it away", dir, ErrForeignWAL)
	case err == nil || damaged || errors.Is(err, iofs.ErrNotExist):
		return nil
	}
	return fmt.Errorf("the WAL in %s cannot be read: %w", dir, err)
}
