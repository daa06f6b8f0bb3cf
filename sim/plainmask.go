package sim

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// A plain mask is a run of dead rows: number (4 bytes) | version (4), where version 0 is the mask's own.

const (
	deadRowSize = 8
	// maxInlineDeaths is small, so that many masks are files.
	maxInlineDeaths = 4
)

// deaths gives, for each row of a part, the version at which it died, or 0.
func (s plainStore) deaths(part core.Part) ([]uint64, error) {
	died := make([]uint64, part.Rows())
	for _, mask := range part.Masks {
		if mask.Offset+mask.Rows > part.Rows() {
			return nil, fmt.Errorf("a mask of %s ends past its %d rows", part.Rowset.Name, part.Rows())
		}
		if err := s.applyMask(mask, died[mask.Offset:][:mask.Rows]); err != nil {
			return nil, fmt.Errorf("a mask of %s: %w", part.Rowset.Name, err)
		}
	}
	return died, nil
}

func (s plainStore) applyMask(mask core.Mask, died []uint64) (err error) {
	data := mask.Data
	if mask.File != nil {
		if data, err = s.readFile(mask.File); err != nil {
			return err
		}
	}
	for number := 0; mask.Whole() && number < len(died); number++ {
		if died[number] == 0 {
			data = appendDeath(data, number, 0)
		}
	}
	for dead := range slices.Chunk(data, deadRowSize) {
		number, version := int(binary.LittleEndian.Uint32(dead)), uint64(binary.LittleEndian.Uint32(dead[4:]))
		if version == 0 {
			version = mask.Version
		}
		if number >= len(died) || died[number] != 0 || version < mask.FirstVersion || version > mask.Version {
			return fmt.Errorf("%+v has row %d die at version %d", mask, number, version)
		}
		died[number] = version
	}
	if marked := int64(len(data) / deadRowSize); marked != mask.Dead {
		return fmt.Errorf("it marks %d rows, and counts %d", marked, mask.Dead)
	}
	return nil
}

func appendDeath(dst []byte, number int, version uint64) []byte {
	return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(dst, uint32(number)), uint32(version))
}

func (s plainStore) writeMask(name string, data []byte) (core.Mask, error) {
	mask := core.Mask{Dead: int64(len(data) / deadRowSize)}
	if mask.Dead <= maxInlineDeaths {
		mask.Data = data
		return mask, nil
	}
	file, err := s.writeFile(name, mask.Dead, data)
	mask.File = &file
	return mask, err
}

// Rewrite implements core.Rewriter.
func (s plainStore) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (net.Rowset, *core.Mask, error) {
	var rows []plainRow
	for _, part := range parts {
		more, err := s.readMarked(table, part)
		if err != nil {
			return net.Rowset{}, nil, err
		}
		rows = append(rows, slices.DeleteFunc(more, func(r plainRow) bool { return r.deadAt(horizon) })...)
	}
	rowset, err := s.writeMerged(name, table, rows, past)
	var data []byte
	for number, r := range rows {
		if r.died != 0 {
			data = appendDeath(data, number, r.died)
		}
	}
	if err != nil || data == nil {
		return rowset, nil, err
	}
	mask, err := s.writeMask(maskName, data)
	return rowset, &mask, err
}

// readMarked is read, with each row's death.
func (s plainStore) readMarked(table *net.Table, part core.Part) ([]plainRow, error) {
	rows, err := s.read(table, part)
	if err != nil {
		return nil, err
	}
	died, err := s.deaths(part)
	for i := 0; err == nil && i < len(rows); i++ {
		rows[i].died = died[rows[i].number]
	}
	return rows, err
}

// mark writes the masks by which the loads that match die. It fails with errInlineRow if one is in no rowset.
func (s plainStore) mark(table *net.Table, parts []core.Part, horizon uint64, matches func(uint64) bool, name func(int) string) (masks map[int]core.Mask, killed []uint64, err error) {
	masks = map[int]core.Mask{}
	for i, part := range parts {
		rows, err := s.readMarked(table, part)
		if err != nil {
			return nil, nil, err
		}
		var data []byte
		var expired int64
		before := len(killed)
		for _, r := range rows {
			if r.died == 0 && matches(r.load) {
				killed = append(killed, r.load)
			}
			if r.died != 0 || matches(r.load) {
				data = appendDeath(data, r.number, r.died)
			}
			if r.deadAt(horizon) {
				expired++
			}
		}
		switch {
		case len(killed) == before:
		case part.Rowset == nil:
			return nil, nil, errInlineRow
		case len(data)/deadRowSize == len(rows):
			masks[i] = core.Mask{}
		default:
			mask, err := s.writeMask(name(i), data)
			if err != nil {
				return nil, nil, err
			}
			mask.Expired = expired
			masks[i] = mask
		}
	}
	return masks, slices.Compact(killed), nil
}
