package decode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/base/memory"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

// maxParquetBytes bounds the temporary file.
const maxParquetBytes = 10 << 30

// Parquet reads columns of a Parquet file by name. The file's index is at its end, so the body goes to a
// temporary file first.
type Parquet struct {
	ctx   context.Context
	spool *os.File
	file  *parquet.File
	// fields has the file's column for each name, or nil.
	fields   []*element
	warnings []string
	row      int64
	scratch  []byte
}

// OpenParquet copies source to a file in dir, and finds the named columns in any letter case. One that the
// file lacks reads as value.Default. Reading stops when ctx ends. The result must be closed.
func OpenParquet(ctx context.Context, source io.Reader, dir string, names []string) (*Parquet, error) {
	spool, err := os.CreateTemp(dir, "parquet-")
	if err != nil {
		return nil, spoolError(err)
	}
	p := &Parquet{ctx: ctx, spool: spool}
	if err := p.open(source, names); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func spoolError(err error) error {
	return problem.New(problem.Unavailable, "room for a temporary copy of the Parquet file is unavailable: %w", err)
}

func damagedParquet(cause any) error {
	return formatError("the body is cut short, damaged, or not a Parquet file: %v", cause)
}

// guarded runs a call into the Parquet library, which panics on some damaged files.
func guarded(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = damagedParquet(cause)
		}
	}()
	err = call()
	if _, explained := errors.AsType[*problem.Error](err); err != nil && !explained {
		return damagedParquet(err)
	}
	return err
}

func (p *Parquet) open(source io.Reader, names []string) error {
	// With no name, the file cannot outlive a crash.
	if err := os.Remove(p.spool.Name()); err != nil {
		return spoolError(err)
	}
	body := meter{Reader: source}
	size, err := io.Copy(p.spool, io.LimitReader(&body, maxParquetBytes+1))
	switch {
	case body.failed != nil:
		return body.failed
	case err != nil:
		return spoolError(err)
	case size > maxParquetBytes:
		return problem.New(problem.TooLarge, "the Parquet file is over the limit of %d GB; send it in parts", maxParquetBytes>>30)
	case size == 0:
		return nil
	}
	return guarded(func() error {
		root, err := readSchema(p.spool, size)
		if err != nil {
			return err
		}
		if err := p.choose(root.children, names); err != nil {
			return err
		}
		p.file, err = parquet.OpenFile(p.spool, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
		return err
	})
}

func (p *Parquet) choose(columns []*element, names []string) error {
	var missing, unused []string
	for _, name := range names {
		at := slices.IndexFunc(columns, func(e *element) bool { return e.Name == name })
		if at < 0 {
			at = slices.IndexFunc(columns, func(e *element) bool { return strings.EqualFold(e.Name, name) })
		}
		if at < 0 || slices.Contains(p.fields, columns[at]) {
			p.fields, missing = append(p.fields, nil), append(missing, name)
			continue
		}
		if err := columns[at].checkSupported(); err != nil {
			return err
		}
		p.fields = append(p.fields, columns[at])
	}
	for _, column := range columns {
		if !slices.Contains(p.fields, column) {
			unused = append(unused, column.Name)
		}
	}
	if len(missing) == len(names) {
		return formatError("the Parquet file has none of the columns %s; it has %s, which the header columns can map",
			List(names), List(unused))
	}
	if missing != nil {
		p.warnings = append(p.warnings, "columns that the Parquet file lacks took their defaults: "+List(missing))
	}
	if unused != nil {
		p.warnings = append(p.warnings, "columns of the Parquet file were ignored: "+List(unused))
	}
	return nil
}

// Close removes the temporary file.
func (p *Parquet) Close() { _ = p.spool.Close() }

// Position implements Reader.
func (p *Parquet) Position() (int64, []byte) { return p.row, nil }

// Warnings implements Reader.
func (p *Parquet) Warnings() []string { return p.warnings }

// Each implements Reader.
func (p *Parquet) Each(emit Emit) error {
	if p.file == nil {
		return nil
	}
	var leaves []*element
	for _, field := range p.fields {
		if field != nil {
			leaves = append(leaves, field.leaves...)
		}
	}
	for group := range p.file.RowGroups() {
		if err := p.eachInGroup(group, leaves, emit); err != nil {
			return err
		}
	}
	return nil
}

func (p *Parquet) eachInGroup(index int, leaves []*element, emit Emit) error {
	var pages memory.Share
	defer pages.Release()
	defer func() {
		for _, leaf := range leaves {
			leaf.values.close()
		}
	}()
	group := p.file.RowGroups()[index]
	err := guarded(func() error {
		size, err := pageBytes(p.spool, p.file.Metadata().RowGroups[index].Columns, leaves)
		if err != nil {
			return err
		}
		if err := pages.Await(size, "Parquet pages"); err != nil {
			return err
		}
		for _, leaf := range leaves {
			leaf.values.open(group.ColumnChunks()[leaf.column])
		}
		return nil
	})
	if err != nil {
		return err
	}
	row := make([]value.Value, len(p.fields))
	read := func() error { return p.readRow(row) }
	for range group.NumRows() {
		// A small file can hold very many rows, and no read of the body would notice that time is up.
		if p.row++; p.row%4096 == 0 && p.ctx.Err() != nil {
			return context.Cause(p.ctx)
		}
		if err := guarded(read); err != nil {
			return err
		}
		if err := emit(row, nil); err != nil {
			return err
		}
	}
	return guarded(func() error {
		for _, leaf := range leaves {
			if _, more := leaf.values.peek(); more || leaf.values.err != nil {
				return errors.Join(leaf.values.err, fmt.Errorf("column %q does not end with its rows", leaf.Name))
			}
		}
		return nil
	})
}

func (p *Parquet) readRow(row []value.Value) (err error) {
	p.scratch = p.scratch[:0]
	for i, field := range p.fields {
		from := len(p.scratch)
		switch {
		case field == nil:
			row[i] = value.Value{Kind: value.Default}
		case field.children == nil && !field.repeated:
			row[i], err = p.nextScalar(field)
		default:
			err = p.appendField(field)
			row[i] = value.Value{Kind: value.JSON, Bytes: p.scratch[from:]}
			if bytes.Equal(row[i].Bytes, []byte("null")) {
				row[i] = value.Value{Kind: value.Null}
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// leafValues reads one leaf column of one row group.
type leafValues struct {
	reader parquet.ColumnChunkValueReader
	batch  []parquet.Value
	ready  []parquet.Value
	err    error
}

func (l *leafValues) open(chunk parquet.ColumnChunk) {
	l.reader, l.ready, l.err = parquet.NewColumnChunkValueReader(chunk), nil, nil
	if l.batch == nil {
		l.batch = make([]parquet.Value, 128)
	}
}

func (l *leafValues) close() {
	if l.reader != nil {
		_ = l.reader.Close()
		l.reader = nil
	}
}

// peek returns the next value. Its bytes are valid until a later value is asked for.
func (l *leafValues) peek() (parquet.Value, bool) {
	if len(l.ready) == 0 && l.err == nil {
		n, err := l.reader.ReadValues(l.batch)
		if l.ready = l.batch[:n]; !errors.Is(err, io.EOF) {
			l.err = err
		}
	}
	if len(l.ready) == 0 {
		return parquet.Value{}, false
	}
	return l.ready[0], true
}

func (l *leafValues) take() (parquet.Value, error) {
	next, ok := l.peek()
	if !ok {
		return next, errors.Join(l.err, errors.New("a column ends before its rows do"))
	}
	l.ready = l.ready[1:]
	return next, nil
}
