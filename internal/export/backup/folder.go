// Package backup copies a running server into a folder, and brings such a copy back as a data directory.
//
// A folder holds any number of backups, which share their rowsets:
//
//	NAME.json                     the manifest, written last: until it is there, the backup does not exist
//	NAME.state                    the frontend's image
//	files/ROWSET-CRC32C.parquet   a rowset; a server and one restored from it can each make one of the same name
//
// NAME is the server's time, so names sort by age. serve.go is the server's side and take.go the client's.
package backup

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	iofs "io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/table/rowset"
	"github.com/carpooldb/carpool/net"
)

const (
	nameLayout     = "20060102T150405.000000Z"
	manifestSuffix = ".json"
	stateSuffix    = ".state"
	filesDir       = "files"
)

// These are the only paths that are ever opened or removed, whatever a manifest or a server says.
var (
	manifestPath = regexp.MustCompile(`^\d{8}T\d{6}\.\d{6}Z\.json$`)
	statePath    = regexp.MustCompile(`^\d{8}T\d{6}\.\d{6}Z\.state$`)
	rowsetPath   = regexp.MustCompile(`^files/t\d+-n\d+-e\d+-\d+-[0-9a-f]{8}\.parquet$`)
)

var (
	errDamaged = errors.New("the file is damaged: it does not match its checksum")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type folder struct {
	disk fs.Disk
	dir  string
}

func (f folder) locate(path string) string { return filepath.Join(f.dir, filepath.FromSlash(path)) }

// paths lists what the folder holds.
func (f folder) paths() ([]string, error) {
	paths, err := fs.List(f.disk, f.dir)
	if !slices.Contains(paths, filesDir) {
		return paths, err
	}
	files, err := fs.List(f.disk, f.locate(filesDir))
	for _, name := range files {
		paths = append(paths, filesDir+"/"+name)
	}
	return paths, err
}

// backups names the finished ones, oldest first.
func (f folder) backups() (names []string, err error) {
	paths, err := fs.List(f.disk, f.dir)
	for _, path := range paths {
		if manifestPath.MatchString(path) {
			names = append(names, strings.TrimSuffix(path, manifestSuffix))
		}
	}
	return names, err
}

// read passes a file's contents to out, and sums them up.
func (f folder) read(path string, out io.Writer) (sum, error) {
	info, err := f.disk.Stat(f.locate(path))
	if errors.Is(err, iofs.ErrNotExist) {
		return sum{}, fmt.Errorf("%s: the file is missing", f.locate(path))
	} else if err != nil {
		return sum{}, err
	}
	if !info.Mode().IsRegular() {
		return sum{}, fmt.Errorf("%s: it is not a regular file", f.locate(path))
	}
	source, err := f.disk.Open(f.locate(path))
	if err != nil {
		return sum{}, err
	}
	defer source.Close()
	return copySummed(path, out, source)
}

// readChecked is read for a file that a manifest vouches for.
func (f folder) readChecked(want file, out io.Writer) error {
	found, err := f.read(want.Path, out)
	if err == nil && found.file != want {
		err = fmt.Errorf("%s: %w", f.locate(want.Path), errDamaged)
	}
	return err
}

// sum has both checksums of a file: the manifest's, and the one that a rowset was committed with.
type sum struct {
	file
	crc uint32
}

func copySummed(path string, out io.Writer, source io.Reader) (sum, error) {
	strong, committed := sha256.New(), crc32.New(castagnoli)
	size, err := io.Copy(io.MultiWriter(out, strong, committed), source)
	return sum{file{Path: path, Bytes: size, SHA256: hex.EncodeToString(strong.Sum(nil))}, committed.Sum32()}, err
}

// member is a rowset that an image needs.
type member struct {
	*net.Rowset
	path string
	crc  uint32
}

func (m member) matches(found sum) bool { return found.Bytes == m.Bytes && found.crc == m.crc }

func membersOf(rowsets []*net.Rowset) (members []member, err error) {
	for _, r := range rowsets {
		if _, ok := core.ParseRowsetName(r.Name); !ok {
			return nil, fmt.Errorf("%.100q is not the name of a rowset", r.Name)
		}
		stats, err := rowset.DecodeStats(r.Stats)
		if err != nil {
			return nil, err
		}
		members = append(members, member{r, fmt.Sprintf("%s/%s-%08x.parquet", filesDir, r.Name, stats.Checksum), stats.Checksum})
	}
	return members, nil
}

func totalBytes(members []member) (total int64) {
	for _, m := range members {
		total += m.Bytes
	}
	return total
}
