// Package folder takes, prunes and restores the backups in a folder. It knows neither HTTP nor Parquet, so the
// server and the simulator run this same code.
//
// A folder holds any number of backups, which share their rowsets:
//
//	NAME.json                     the manifest, written last: until it is there, the backup does not exist
//	NAME.state                    the frontend's image
//	files/ROWSET-CRC32C.parquet   a rowset or a mask; a server and one restored from it can each make one of the same name
//
// NAME is the server's time, so names sort by age.
package folder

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
	"sync"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/fs"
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

// ErrDamaged is for a file in the folder, or one that the server sent.
var ErrDamaged = errors.New("the file is damaged: it does not match its checksum")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Folder is a directory of backups.
type Folder struct {
	Disk     fs.Disk
	Dir      string
	Encoding Encoding
	// Progress receives lines for people to read. Now paces them, and decides nothing else.
	Progress io.Writer
	Now      func() time.Time
}

func (f Folder) locate(path string) string { return filepath.Join(f.Dir, filepath.FromSlash(path)) }

// paths lists what the folder holds.
func (f Folder) paths() ([]string, error) {
	paths, err := fs.List(f.Disk, f.Dir)
	if !slices.Contains(paths, filesDir) {
		return paths, err
	}
	files, err := fs.List(f.Disk, f.locate(filesDir))
	for _, name := range files {
		paths = append(paths, filesDir+"/"+name)
	}
	return paths, err
}

// backups names the finished ones, oldest first.
func (f Folder) backups() (names []string, err error) {
	paths, err := fs.List(f.Disk, f.Dir)
	for _, path := range paths {
		if manifestPath.MatchString(path) {
			names = append(names, strings.TrimSuffix(path, manifestSuffix))
		}
	}
	return names, err
}

// read passes a file's contents to out, and sums them up.
func (f Folder) read(path string, out io.Writer) (sum, error) {
	info, err := f.Disk.Stat(f.locate(path))
	if errors.Is(err, iofs.ErrNotExist) {
		return sum{}, fmt.Errorf("%s: the file is missing", f.locate(path))
	} else if err != nil {
		return sum{}, err
	}
	if !info.Mode().IsRegular() {
		return sum{}, fmt.Errorf("%s: it is not a regular file", f.locate(path))
	}
	source, err := f.Disk.Open(f.locate(path))
	if err != nil {
		return sum{}, err
	}
	defer source.Close()
	return copySummed(path, out, source)
}

// readChecked is read for a file that a manifest vouches for.
func (f Folder) readChecked(want file, out io.Writer) error {
	found, err := f.read(want.Path, out)
	if err == nil && found.file != want {
		err = fmt.Errorf("%s: %w", f.locate(want.Path), ErrDamaged)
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
	size, err := copyFile(io.MultiWriter(out, strong, committed), source)
	return sum{file{Path: path, Bytes: size, SHA256: hex.EncodeToString(strong.Sum(nil))}, committed.Sum32()}, err
}

var copyBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// copyFile is io.Copy without a new buffer for each of many small files.
func copyFile(out io.Writer, source io.Reader) (int64, error) {
	buffer := copyBuffers.Get().(*[32 << 10]byte)
	defer copyBuffers.Put(buffer)
	return io.CopyBuffer(out, source, buffer[:])
}

// member is a rowset that an image needs, or the file of a mask, which is named and checked like one.
type member struct {
	*net.Rowset
	path string
	crc  uint32
}

func (m member) matches(found sum) bool { return found.Bytes == m.Bytes && found.crc == m.crc }

func membersOf(encoding Encoding, rowsets []*net.Rowset) (members []member, err error) {
	for _, r := range rowsets {
		if _, ok := core.ParseRowsetName(r.Name); !ok {
			return nil, fmt.Errorf("%.100q is not the name of a rowset", r.Name)
		}
		crc, err := encoding.Checksum(r)
		if err != nil {
			return nil, err
		}
		members = append(members, member{r, fmt.Sprintf("%s/%s-%08x.parquet", filesDir, r.Name, crc), crc})
	}
	return members, nil
}

func totalBytes(members []member) (total int64) {
	for _, m := range members {
		total += m.Bytes
	}
	return total
}
