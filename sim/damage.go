package sim

import (
	"encoding/binary"
	"path"
	"strings"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/net"
)

// damage is a flipped bit in synced bytes. The next start must name the file, or else not need those bytes,
// which the checks on the history then prove.
type damage struct {
	path   string
	offset int64
}

// perhapsDamage runs just after a power cut, when all that can be read is durable.
func (m *machine) perhapsDamage() {
	w := m.world
	if m.damage != nil || m.isFrontend() && w.Remote > 0 || !w.faulty || w.Faults[faultDamage] == 0 {
		return
	}
	if m.dirs.away != "" || m.dirs.salvaging {
		return
	}
	inject := m.disk.Inject
	m.disk.Inject = nil
	defer func() { m.disk.Inject = inject }()

	dir := "/wal1"
	if m.id == net.Frontend {
		dir = pick(w.random, metaDir, metaDir+"/log", metaDir+"/log")
	}
	names, _ := fs.List(m.disk, dir) // A directory that is not there yet has nothing to damage.
	var files []string
	for _, name := range names {
		if strings.HasPrefix(name, "checkpoint") && !strings.HasSuffix(name, fs.TempSuffix) || strings.HasSuffix(name, ".log") {
			files = append(files, path.Join(dir, name))
		}
	}
	if dir == metaDir {
		files = files[max(0, len(files)-1):] // An older checkpoint is never read, and may be removed at any time.
	}
	if len(files) == 0 {
		return
	}
	file := pick(w.random, files...)
	data, _ := fs.ReadFile(m.disk, file)
	length := len(data)
	if file == files[len(files)-1] && strings.HasSuffix(file, ".log") {
		length = vouchedLength(data)
	}
	if length > 0 {
		m.damage = &damage{file, w.random.Int64N(int64(length))}
		m.flip()
		w.note(m.id, "has a bit flipped in %s at %d", file, m.damage.offset)
	}
}

func (m *machine) flip() {
	if err := m.disk.Corrupt(m.damage.path, m.damage.offset); err != nil {
		m.world.fail("Durable", "the damaged file is gone: %v", err)
	}
}

// repair is the operator bringing the file back from a copy.
func (m *machine) repair() {
	m.flip()
	m.damage = nil
}

// vouchedLength is how much of the newest segment a whole record says was durable. Damage past that cannot
// be told from a torn write, which is the documented limit.
func vouchedLength(segment []byte) int {
	if len(segment) < segmentHeaderSize {
		return 0
	}
	vouched := int(binary.LittleEndian.Uint32(segment[40:]))
	for _, r := range recordsIn(segment) {
		vouched = max(vouched, r.vouched)
	}
	return vouched
}

const segmentHeaderSize = 48

type segmentRecord struct {
	start, end, vouched int
	payload             []byte
}

// recordsIn lists a segment's records, up to the first that is not whole. It reads the format on its own, so that
// a bug in the log's reader does not hide itself.
func recordsIn(segment []byte) (records []segmentRecord) {
	const recordHeaderSize = 24
	number := func(at int) int { return int(binary.LittleEndian.Uint32(segment[at:])) }
	for at := segmentHeaderSize; at+recordHeaderSize <= len(segment); {
		end := at + recordHeaderSize + number(at+4)
		if end > len(segment) || int(checksum(segment[at+4:end]))^number(12) != number(at) {
			break
		}
		records = append(records, segmentRecord{at, end, number(at + 12), segment[at+recordHeaderSize : end]})
		at = end
	}
	return records
}
