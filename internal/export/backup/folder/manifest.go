package folder

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/fs"
)

// Format covers the folder, and the stream that a server sends.
const Format = 1

// manifest lists the files of one backup.
type manifest struct {
	State   file   `json:"state"`
	Rowsets []file `json:"rowsets"`
}

type file struct {
	Path   string `json:"path"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// sealedManifest is a manifest as it is stored. The checksum is of the text of Files, so that damage here is
// not blamed on a sound file.
type sealedManifest struct {
	Format int             `json:"format"`
	SHA256 string          `json:"sha256"`
	Files  json.RawMessage `json:"files"`
}

func (f Folder) writeManifest(name string, m manifest) error {
	files, err := json.MarshalIndent(m, "", " ")
	if err != nil {
		return err
	}
	return fs.WriteAtomic(f.Disk, f.locate(name+manifestSuffix), func(out io.Writer) error {
		_, err := fmt.Fprintf(out, `{"format": %d, "sha256": "%x", "files": %s}`+"\n", Format, sha256.Sum256(files), files)
		return err
	})
}

func (f Folder) readManifest(name string) (manifest, error) {
	var text bytes.Buffer
	if _, err := f.read(name+manifestSuffix, &text); err != nil {
		return manifest{}, err
	}
	m, err := parseManifest(text.Bytes())
	if err != nil {
		return manifest{}, fmt.Errorf("%s: %w", f.locate(name+manifestSuffix), err)
	}
	return m, nil
}

func parseManifest(text []byte) (m manifest, err error) {
	var sealed sealedManifest
	err = json.Unmarshal(text, &sealed)
	if sealed.Format > Format {
		return m, fmt.Errorf("the backup has format %d, and this release reads up to %d", sealed.Format, Format)
	}
	if err != nil || sealed.Format < 1 || sealed.SHA256 != fmt.Sprintf("%x", sha256.Sum256(sealed.Files)) {
		return m, ErrDamaged
	}
	if err := json.Unmarshal(sealed.Files, &m); err != nil {
		return m, err
	}
	if !statePath.MatchString(m.State.Path) {
		return m, fmt.Errorf("%.100q is not the path of a backup's state", m.State.Path)
	}
	for _, listed := range m.Rowsets {
		if !rowsetPath.MatchString(listed.Path) {
			return m, fmt.Errorf("%.100q is not the path of a backup's rowset", listed.Path)
		}
	}
	return m, nil
}

// prune removes all but the newest backups, and then the files that those do not need. Manifests go first, so
// that an interruption leaves no backup without its files.
func (f Folder) prune(keep int) (removed int, err error) {
	names, err := f.backups()
	if err != nil {
		return 0, err
	}
	removed = max(0, len(names)-keep)
	needed := map[string]bool{}
	for _, name := range names[removed:] {
		m, err := f.readManifest(name)
		if err != nil {
			return 0, err
		}
		for _, listed := range append(m.Rowsets, m.State) {
			needed[listed.Path] = true
		}
	}
	for _, name := range names[:removed] {
		if err := f.Disk.Remove(f.locate(name + manifestSuffix)); err != nil {
			return 0, err
		}
	}
	if err := f.Disk.SyncDir(f.Dir); err != nil {
		return 0, err
	}
	err = f.removeIf(func(path string) bool {
		return !needed[path] && (statePath.MatchString(path) || rowsetPath.MatchString(path))
	})
	if err != nil {
		return removed, err
	}
	// Whoever prunes to erase rows must not find them back after a power cut.
	return removed, errors.Join(f.Disk.SyncDir(f.locate(filesDir)), f.Disk.SyncDir(f.Dir))
}

// removeUnfinished removes the file that an interrupted backup was writing.
func (f Folder) removeUnfinished() error {
	return f.removeIf(func(path string) bool {
		path, unfinished := strings.CutSuffix(path, fs.TempSuffix)
		return unfinished && (manifestPath.MatchString(path) || statePath.MatchString(path) || rowsetPath.MatchString(path))
	})
}

func (f Folder) removeIf(unwanted func(path string) bool) error {
	paths, err := f.paths()
	if err != nil {
		return err
	}
	for _, path := range slices.DeleteFunc(paths, func(path string) bool { return !unwanted(path) }) {
		if err := f.Disk.Remove(f.locate(path)); err != nil {
			return err
		}
	}
	return nil
}
