package core

import "github.com/carpooldb/carpool/net"

// Mask marks dead rows of a rowset, among the Rows rows from Offset on. A reader scans the rowset and leaves them
// out. No row is marked twice, and a mask never changes.
type Mask struct {
	// The rows died at versions from FirstVersion to Version. Time is that of Version.
	FirstVersion, Version uint64
	Time                  Time
	Offset, Rows          int64
	// Dead counts the rows that it marks, and Expired those of them that history had passed when it was written.
	Dead, Expired int64
	// Which rows died at which version is in Data, or else in File. The protocol only carries them. Their row
	// numbers count from Offset, so a merge that keeps the rows' order need only move that.
	Data []byte
	File *net.Rowset
}

// Whole reports whether the mask has no contents. All of its rows that no earlier mask of the part marks then died
// at Version.
func (m Mask) Whole() bool { return len(m.Data) == 0 && m.File == nil }

// Rows counts the part's rows, dead ones too.
func (p Part) Rows() (rows int64) {
	if p.Rowset != nil {
		return p.Rowset.Rows
	}
	for _, block := range p.Blocks {
		rows += block.Rows
	}
	return rows
}

// DeadRows counts those that are dead at the newest version.
func (p Part) DeadRows() (dead int64) {
	for _, mask := range p.Masks {
		dead += mask.Dead
	}
	return dead
}

// LastDeath is the newest version at which a row of the part died, or 0.
func (p Part) LastDeath() (version uint64) {
	for _, mask := range p.Masks {
		version = max(version, mask.Version)
	}
	return version
}

// GoneBy reports whether every row is dead at a version, so that the part need not be read.
func (p Part) GoneBy(version uint64) bool {
	return len(p.Masks) > 0 && p.DeadRows() == p.Rows() && p.LastDeath() <= version
}

// Files lists the part's rowset, and the files of its masks.
func (p Part) Files() (files []*net.Rowset) {
	if p.Rowset != nil {
		files = append(files, p.Rowset)
	}
	for _, mask := range p.Masks {
		if mask.File != nil {
			files = append(files, mask.File)
		}
	}
	return files
}

// Rewriter is a Store that knows of masks. Only with one can rows be deleted. Its Merge ignores masks, and keeps every
// row in its place unless they have expired.
type Rewriter interface {
	// Rewrite is Merge that leaves out the rows which died at or below horizon. The other dead rows stay, and the mask
	// marks them under their new numbers. It has Dead, and Data or a File named maskName. It is nil if there are none.
	Rewrite(name, maskName string, table *net.Table, parts []Part, past Past, horizon uint64) (net.Rowset, *Mask, error)
}
