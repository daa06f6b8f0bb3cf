package frontend

import (
	"encoding/binary"
	"hash/crc32"
	"io"
	"maps"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/internal/codec"
	"github.com/carpooldb/carpool/core/internal/ordered"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/net"
)

// A checkpoint file is: magic | format | the fields that write lists | CRC32C of all before it (4 bytes).
// Format 2 added those of writeRemovals.
const (
	imageMagic  = "CPCK"
	imageFormat = 2
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// image returns a copy of the state that another thread can write out. It shares what never changes, so
// its cost does not grow with the rows or labels.
func (s *state) image() *state {
	image := *s
	image.backends = maps.Clone(s.backends)
	image.tables = make(map[net.TableID]*table, len(s.tables))
	for id, t := range ordered.All(s.tables) {
		image.tables[id] = &table{timeline: t.timeline, parts: t.parts, marks: maps.Clone(t.marks)}
	}
	image.labels = make(map[net.DatabaseID]*labelBook, len(s.labels))
	for id, book := range ordered.All(s.labels) {
		image.labels[id] = &labelBook{records: book.records}
	}
	return &image
}

// imageWriter streams a checkpoint, so that a million labels need no buffer of their own size.
type imageWriter struct {
	out    io.Writer
	buffer []byte
	crc    uint32
	size   int64
	err    error
}

func (w *imageWriter) uints(values ...uint64) {
	if len(w.buffer) >= 256<<10 {
		w.flush()
	}
	w.buffer = codec.AppendUints(w.buffer, values...)
}

func (w *imageWriter) text(value string) { w.buffer = codec.AppendBytes(w.buffer, value) }

func (w *imageWriter) flush() {
	if w.err == nil {
		_, w.err = w.out.Write(w.buffer)
	}
	w.crc = crc32.Update(w.crc, castagnoli, w.buffer)
	w.size += int64(len(w.buffer))
	w.buffer = w.buffer[:0]
}

// write stores the state that the log's entries below next add up to.
func (s *state) write(out io.Writer, next uint64) (size int64, err error) {
	w := &imageWriter{out: out, buffer: []byte(imageMagic)}
	w.uints(imageFormat, next, s.cluster, uint64(s.epoch), uint64(s.uptime), uint64(s.clock),
		uint64(s.lastDatabase), uint64(s.catalog.LastTable), uint64(s.nextTxn), s.catalog.Version)
	w.text(string(s.catalog.Accounts))

	w.uints(uint64(len(s.backends)))
	for id, known := range ordered.All(s.backends) {
		w.uints(uint64(id), uint64(known.epoch), known.nonce)
	}
	w.uints(uint64(len(s.catalog.Members)))
	for _, member := range s.catalog.Members {
		w.uints(uint64(member.ID), codec.Bit(member.Leaving))
		w.text(member.Address)
	}
	w.uints(uint64(len(s.catalog.Placements)))
	for _, placement := range s.catalog.Placements {
		w.buffer = appendPlacement(w.buffer, placement)
	}
	w.uints(uint64(len(s.catalog.Databases)))
	for _, database := range s.catalog.Databases {
		w.uints(uint64(database.ID))
		w.text(database.Name)
		records := s.labels[database.ID].records
		w.uints(uint64(len(records)))
		for _, l := range records {
			w.uints(uint64(l.txn), uint64(l.at.uptime), uint64(l.at.clock), uint64(l.table), codec.Bit(l.twoPhase), codec.Bit(l.aborted))
			w.text(l.name)
		}
	}
	w.uints(uint64(len(s.catalog.Tables)))
	for _, definition := range s.catalog.Tables {
		t := s.tables[definition.ID]
		w.buffer = appendTimeline(appendTable(w.buffer, definition), t.timeline)
		w.uints(uint64(len(t.marks)))
		for backend, mark := range ordered.All(t.marks) {
			w.uints(uint64(backend), uint64(mark.Epoch), mark.Group)
		}
		w.uints(uint64(len(t.parts)))
		for _, part := range t.parts {
			w.buffer = appendPart(w.buffer, part)
		}
	}
	w.uints(uint64(len(s.prepared)))
	for _, p := range s.prepared {
		w.uints(uint64(p.database), uint64(p.table), uint64(p.txn), uint64(p.at.uptime), uint64(p.at.clock))
		w.text(p.label)
		w.buffer = appendRowset(w.buffer, p.rowset)
	}
	s.writeRemovals(w)
	w.buffer = binary.LittleEndian.AppendUint32(w.buffer, crc32.Update(w.crc, castagnoli, w.buffer))
	w.flush()
	return w.size, w.err
}

// read fills a new state from a checkpoint, and returns the first log entry that it lacks.
func (s *state) read(path string, data []byte) (next uint64, err error) {
	end := len(data) - crc32.Size
	if end < len(imageMagic) || string(data[:len(imageMagic)]) != imageMagic ||
		binary.LittleEndian.Uint32(data[end:]) != crc32.Checksum(data[:end], castagnoli) {
		return 0, &log.CorruptionError{File: path, Reason: "the checkpoint does not match its checksum"}
	}
	r := codec.NewReader(data[len(imageMagic):end], "checkpoint "+path, imageFormat)
	next, s.cluster, s.epoch, s.moment = r.Uint(), r.Uint(), uint32(r.Uint()), readMoment(r)
	s.lastDatabase, s.catalog.LastTable, s.nextTxn = net.DatabaseID(r.Uint()), net.TableID(r.Uint()), net.TxnID(r.Uint())
	s.catalog.Version, s.catalog.Accounts = r.Uint(), r.Bytes()

	for range r.Count() {
		id := net.NodeID(r.Uint())
		s.backends[id] = registration{uint32(r.Uint()), r.Uint()}
	}
	for range r.Count() {
		s.catalog.Members = append(s.catalog.Members, net.Member{ID: net.NodeID(r.Uint()), Leaving: r.Uint() == 1, Address: r.Text()})
	}
	for range r.Count() {
		s.catalog.Placements = append(s.catalog.Placements, readPlacement(r))
	}
	for range r.Count() {
		database := readDatabase(r)
		s.catalog.Databases, s.labels[database.ID] = append(s.catalog.Databases, database), newLabelBook()
		for range r.Count() {
			s.labels[database.ID].add(label{
				txn: net.TxnID(r.Uint()), at: readMoment(r), table: net.TableID(r.Uint()),
				twoPhase: r.Uint() == 1, aborted: r.Uint() == 1, name: r.Text(),
			})
		}
	}
	for range r.Count() {
		t := &table{definition: readTable(r), timeline: readTimeline(r), marks: map[net.NodeID]net.Mark{}}
		s.catalog.Tables, s.tables[t.definition.ID] = append(s.catalog.Tables, t.definition), t
		for range r.Count() {
			backend := net.NodeID(r.Uint())
			t.marks[backend] = readMark(r)
		}
		for range r.Count() {
			s.addPart(t, readPart(r))
		}
	}
	for range r.Count() {
		s.prepared = append(s.prepared, prepared{
			database: net.DatabaseID(r.Uint()), table: net.TableID(r.Uint()), txn: net.TxnID(r.Uint()),
			at: readMoment(r), label: r.Text(), rowset: readRowset(r),
		})
	}
	if r.Format() >= 2 {
		s.readRemovals(r)
	}
	return next, r.Close()
}

// writeRemovals adds what retention and deletions need, for the tables, steps and parts in the order of write.
func (s *state) writeRemovals(w *imageWriter) {
	w.uints(uint64(s.trusted.time), uint64(s.trusted.uptime))
	for _, definition := range s.catalog.Tables {
		t := s.tables[definition.ID]
		w.uints(t.forced, uint64(len(t.deletions)))
		for _, deletion := range t.deletions {
			w.buffer = appendStamps(w.buffer, deletion.Stamp)
			w.uints(deletion.Seen)
		}
		for _, step := range t.steps {
			w.uints(codec.Bit(step.Refills))
		}
		for _, part := range t.parts {
			w.buffer = appendMasks(w.buffer, part.Masks)
		}
	}
}

func (s *state) readRemovals(r *codec.Reader) {
	s.trusted = trustedTime{core.Time(r.Uint()), time.Duration(r.Uint())}
	for _, definition := range s.catalog.Tables {
		t := s.tables[definition.ID]
		t.forced = r.Uint()
		for range r.Count() {
			t.deletions = append(t.deletions, Marked{readStamp(r), r.Uint()})
		}
		for i := range t.steps {
			t.steps[i].Refills = r.Uint() == 1
		}
		for i := range t.parts {
			t.parts[i].Masks = readMasks(r)
			if len(t.parts[i].Masks) > 0 {
				t.masked++
			}
		}
	}
}
