package sim

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strconv"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// plainFormat is a small stand-in for blocks and Parquet, which loses rows for the same mistakes as they would.
//
//   - Each revision of a table adds a column, and drops the one that is two revisions old. A row has a value in the
//     newest column of its revision. A merge keeps the columns of the definitions that it is told of, and no others.
//     A row that lacks a value which its reader has a column for is left out, where the checks will see it.
//   - A row's key, and whether it deletes that key, follow from its load. Collapsing forgets which version each row
//     came with, and drops those that a UNIQUE table would drop. They stay in the file, marked, so that the history
//     can still be read; checkKeys holds the rest to it.
type plainFormat struct{}

// plainRow is stored as: load (8 bytes) | revision (4) | flags (4), and in a rowset then: version (8) | time (8).
// A rowset ends with its checksum.
type plainRow struct {
	row
	revision  uint64
	lostValue bool
}

const (
	plainRowSize  = 16
	storedRowSize = 32

	flagDropped   = 1
	flagLostValue = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func (plainFormat) schema(revision uint64) []byte { return strconv.AppendUint(nil, revision, 10) }

// revisionOf goes by the schema, since a restore to a time gives an old one a new number.
func revisionOf(table *net.Table) uint64 {
	revision, _ := strconv.ParseUint(string(table.Schema), 10, 64) // A damaged one has no columns.
	return revision
}

func (r plainRow) hasColumnIn(revision uint64) bool {
	return revision == r.revision || revision == r.revision+1
}

func (r plainRow) appendTo(dst []byte) []byte {
	var flags uint32
	if r.dropped {
		flags |= flagDropped
	}
	if r.lostValue {
		flags |= flagLostValue
	}
	dst = binary.LittleEndian.AppendUint64(dst, r.load)
	dst = binary.LittleEndian.AppendUint32(dst, uint32(r.revision))
	dst = binary.LittleEndian.AppendUint32(dst, flags)
	dst = binary.LittleEndian.AppendUint64(dst, r.Version)
	return binary.LittleEndian.AppendUint64(dst, uint64(r.Time))
}

// parsePlainRow takes a row of a block or of a rowset. One without a version of its own has its part's.
func parsePlainRow(data []byte, part core.Part) plainRow {
	flags := binary.LittleEndian.Uint32(data[12:])
	r := plainRow{revision: uint64(binary.LittleEndian.Uint32(data[8:])), lostValue: flags&flagLostValue != 0}
	r.load = binary.LittleEndian.Uint64(data)
	r.dropped = flags&flagDropped != 0
	if len(data) == storedRowSize {
		r.Stamp = frontend.Stamp{Version: binary.LittleEndian.Uint64(data[16:]), Time: core.Time(binary.LittleEndian.Uint64(data[24:]))}
	}
	r.Stamp = cmp.Or(r.Stamp, frontend.Stamp{Version: part.Version, Time: part.Time})
	return r
}

func (plainFormat) block(table *net.Table, load uint64, rows int) net.Block {
	encoded := plainRow{row: row{load: load}, revision: revisionOf(table)}.appendTo(nil)
	return net.Block{Rows: int64(rows), Data: slices.Repeat(encoded[:plainRowSize], rows)}
}

func (plainFormat) open(disk fs.Disk, dir string) (core.Store, error) {
	return plainStore{core.Dir(disk, dir)}, fs.MakeDir(disk, dir)
}

func (plainFormat) rows(store core.Store, table *net.Table, part core.Part) ([]row, error) {
	stored, err := store.(plainStore).read(table, part)
	rows := make([]row, len(stored))
	for i, r := range stored {
		rows[i] = r.row
	}
	return rows, err
}

type plainStore struct{ files core.Files }

// read gives the rows that a definition can read, or all if that is nil.
func (s plainStore) read(table *net.Table, part core.Part) (rows []plainRow, err error) {
	for _, block := range part.Blocks {
		for data := range slices.Chunk(block.Data, plainRowSize) {
			rows = append(rows, parsePlainRow(data, part))
		}
	}
	if part.Rowset != nil {
		content, err := s.readFile(part.Rowset)
		if err != nil {
			return nil, err
		}
		for data := range slices.Chunk(content, storedRowSize) {
			rows = append(rows, parsePlainRow(data, part))
		}
	}
	for i := range rows {
		rows[i].number = i
	}
	if table == nil {
		return rows, nil
	}
	revision := revisionOf(table)
	return slices.DeleteFunc(rows, func(r plainRow) bool { return r.revision > revision || r.lostValue && r.hasColumnIn(revision) }), nil
}

func (s plainStore) Write(name string, table *net.Table, blocks []net.Block) (net.Rowset, error) {
	return s.Merge(name, table, []core.Part{{Blocks: blocks}}, core.Past{})
}

func (s plainStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (net.Rowset, error) {
	var rows []plainRow
	for _, part := range parts {
		more, err := s.read(table, part)
		if err != nil {
			return net.Rowset{}, err
		}
		rows = append(rows, more...)
	}
	return s.writeMerged(name, table, rows, past)
}

func (s plainStore) writeMerged(name string, table *net.Table, rows []plainRow, past core.Past) (net.Rowset, error) {
	revisions := []uint64{revisionOf(table)}
	for _, definition := range past.Definitions {
		revisions = append(revisions, revisionOf(definition))
	}
	for i, r := range rows {
		rows[i].lostValue = r.lostValue || !slices.ContainsFunc(revisions, r.hasColumnIn)
	}
	if past.Expired {
		collapse(rows, past.Oldest)
	}
	return s.write(name, rows)
}

// collapse keeps each key's last row. One that deletes can go too, if no older row is left for it to hide.
func collapse(rows []plainRow, oldest bool) {
	var replaced [keyCount]bool
	for i, r := range slices.Backward(rows) {
		rows[i].Stamp = rows[len(rows)-1].Stamp
		if !r.dropped {
			rows[i].dropped = replaced[r.key()] || r.deletes() && oldest
			replaced[r.key()] = true
		}
	}
}

func (s plainStore) write(name string, rows []plainRow) (net.Rowset, error) {
	content := make([]byte, 0, len(rows)*storedRowSize+crc32.Size)
	for _, r := range rows {
		content = r.appendTo(content)
	}
	return s.writeFile(name, int64(len(rows)), content)
}

// writeFile gives a file its own checksum as its Stats, for backups. It ends with that of its content.
func (s plainStore) writeFile(name string, rows int64, content []byte) (net.Rowset, error) {
	file := binary.LittleEndian.AppendUint32(content, checksum(content))
	written := net.Rowset{Name: name, Rows: rows, Bytes: int64(len(file)), Stats: binary.LittleEndian.AppendUint32(nil, checksum(file))}
	return written, s.files.Write(name, func(w io.Writer) error {
		_, err := w.Write(file)
		return err
	})
}

func (s plainStore) readFile(stored *net.Rowset) ([]byte, error) {
	file, err := s.files.Read(stored.Name)
	if err != nil {
		return nil, err
	}
	end := len(file) - crc32.Size
	if int64(len(file)) != stored.Bytes || binary.LittleEndian.Uint32(file[end:]) != checksum(file[:end]) {
		return nil, fmt.Errorf("%s does not match its checksum", stored.Name)
	}
	return file[:end], nil
}

func (s plainStore) Remove(name string) error { return s.files.Remove(name) }
func (s plainStore) List() ([]string, error)  { return s.files.List() }
