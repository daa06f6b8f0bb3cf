package sim

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// plainFormat stores a row as its load and the table revision that it was encoded for, 8 bytes each. A rowset
// is its rows, each followed by its version and time or by zeros, and their checksum.
//
// Each revision stands for a new column. Writing or reading a row under an older definition would lose that
// column, so the row is then lost whole, where the checks will see it. Collapsing keeps every row, and
// forgets which version each came with.
type plainFormat struct{}

const (
	plainRowSize  = 16
	storedRowSize = 32
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func (plainFormat) schema(revision uint64) []byte { return fmt.Append(nil, "revision ", revision) }

func (plainFormat) block(table *net.Table, load uint64, rows int) net.Block {
	row := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, load), table.Revision)
	return net.Block{Rows: int64(rows), Data: slices.Repeat(row, rows)}
}

func (plainFormat) open(disk fs.Disk, dir string) (core.Store, error) {
	return plainStore{core.Dir(disk, dir)}, fs.MakeDir(disk, dir)
}

func (plainFormat) rows(store core.Store, table *net.Table, part core.Part) ([]row, error) {
	data, err := store.(plainStore).appendRows(nil, table, part)
	var rows []row
	for stored := range slices.Chunk(data, storedRowSize) {
		rows = append(rows, row{binary.LittleEndian.Uint64(stored), stampIn(stored)})
	}
	return rows, err
}

func stampIn(stored []byte) frontend.Stamp {
	return frontend.Stamp{Version: binary.LittleEndian.Uint64(stored[16:]), Time: core.Time(binary.LittleEndian.Uint64(stored[24:]))}
}

func appendStamp(dst []byte, stamp frontend.Stamp) []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(dst, stamp.Version), uint64(stamp.Time))
}

type plainStore struct{ files core.Files }

func (s plainStore) appendRows(dst []byte, table *net.Table, part core.Part) ([]byte, error) {
	var data []byte
	for _, block := range part.Blocks {
		for row := range slices.Chunk(block.Data, plainRowSize) {
			data = appendStamp(append(data, row...), frontend.Stamp{})
		}
	}
	if part.Rowset != nil {
		file, err := s.files.Read(part.Rowset.Name)
		if err != nil {
			return nil, err
		}
		if data = file[:max(0, len(file)-crc32.Size)]; len(data) == 0 || binary.LittleEndian.Uint32(file[len(data):]) != checksum(data) {
			return nil, fmt.Errorf("rowset %s does not match its checksum", part.Rowset.Name)
		}
	}
	for row := range slices.Chunk(data, storedRowSize) {
		if table == nil || binary.LittleEndian.Uint64(row[8:]) <= table.Revision {
			dst = appendStamp(append(dst, row[:plainRowSize]...), cmp.Or(stampIn(row), frontend.Stamp{Version: part.Version, Time: part.Time}))
		}
	}
	return dst, nil
}

func (s plainStore) Write(name string, table *net.Table, blocks []net.Block) (net.Rowset, error) {
	return s.Merge(name, table, []core.Part{{Blocks: blocks}}, core.Past{})
}

func (s plainStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (_ net.Rowset, err error) {
	var data []byte
	for _, part := range parts {
		if data, err = s.appendRows(data, table, part); err != nil {
			return net.Rowset{}, err
		}
	}
	for start := 0; past.Expired && start < len(data); start += storedRowSize {
		appendStamp(data[start:][:plainRowSize], stampIn(data[len(data)-storedRowSize:]))
	}
	return s.writeRows(name, data)
}

// writeRows gives the rowset the checksum of its whole file as its Stats, for backups.
func (s plainStore) writeRows(name string, data []byte) (net.Rowset, error) {
	file := binary.LittleEndian.AppendUint32(data, checksum(data))
	rowset := net.Rowset{
		Name: name, Rows: int64(len(data) / storedRowSize), Bytes: int64(len(file)),
		Stats: binary.LittleEndian.AppendUint32(nil, checksum(file)),
	}
	return rowset, s.files.Write(name, func(w io.Writer) error {
		_, err := w.Write(file)
		return err
	})
}

func (s plainStore) Remove(name string) error { return s.files.Remove(name) }
func (s plainStore) List() ([]string, error)  { return s.files.List() }
