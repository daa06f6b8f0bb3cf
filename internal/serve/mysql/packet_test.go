package mysql

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"
	"github.com/google/go-cmp/cmp"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

// readAll feeds a stream to the reader in pieces, and returns copies of its packets.
func readAll(r *reader, stream []byte, piece int) (packets []packet) {
	for len(stream) > 0 {
		n := copy(r.space(), stream[:min(piece, len(stream))])
		r.filled(n)
		stream = stream[n:]
		for p, complete := r.next(); complete; p, complete = r.next() {
			p.payload = bytes.Clone(p.payload)
			packets = append(packets, p)
			r.release()
		}
	}
	r.release()
	return packets
}

func TestPacketsOfEverySizeSurviveFraming(t *testing.T) {
	edge := keptBufferBytes - headerBytes
	for _, size := range []int{0, 1, firstBufferBytes, edge, edge + 1, maxFrameBytes, maxFrameBytes + 1} {
		payload := strings.Repeat("abcdefg", size/7+1)[:size]
		r := reader{limit: DefaultMaxPacketBytes, memory: &budget{limit: DefaultMaxPacketBytes}}
		got := readAll(&r, frames("first", payload, "last"), 10_007)
		if len(got) != 3 || string(got[1].payload) != payload || string(got[2].payload) != "last" {
			t.Errorf("a packet of %d bytes came out wrong", size)
		}
		if len(r.buffer) > keptBufferBytes || r.memory.used.Load() != 0 {
			t.Errorf("a packet of %d bytes left memory behind", size)
		}
	}
}

func TestLongPacketsShareABudget(t *testing.T) {
	r := reader{limit: 1 << 20, memory: &budget{limit: 100_000}}
	got := readAll(&r, frames(strings.Repeat("a", 200_000), strings.Repeat("b", 90_000)), 1000)
	if !errors.Is(got[0].refusal, errNoMemory) || string(got[0].payload) != "aaaaa" || got[1].refusal != nil {
		t.Errorf("got %v and %v", got[0].refusal, got[1].refusal)
	}
}

var boundValues = []struct {
	types, sent string
	want        value.Value
}{
	{"\x01\x00", "\xff", value.Value{Kind: value.Int, Int: -1}},
	{"\x01\x80", "\xff", value.Value{Kind: value.Int, Int: 255}},
	{"\x02\x00", "\x00\x80", value.Value{Kind: value.Int, Int: -32768}},
	{"\x0d\x00", "\xe8\x07", value.Value{Kind: value.Int, Int: 2024}},
	{"\x03\x00", "\xfe\xff\xff\xff", value.Value{Kind: value.Int, Int: -2}},
	{"\x09\x80", "\xfe\xff\xff\xff", value.Value{Kind: value.Int, Int: 1<<32 - 2}},
	{"\x08\x00", "\x00\x00\x00\x00\x00\x00\x00\x80", value.Value{Kind: value.Int, Int: -1 << 63}},
	{"\x08\x80", "\x00\x00\x00\x00\x00\x00\x00\x80", value.Value{Kind: value.Number, Bytes: []byte("9223372036854775808")}},
	{"\x04\x00", "\x00\x00\xc0\x3f", value.Value{Kind: value.Float, Float: 1.5}},
	{"\x05\x00", "\x00\x00\x00\x00\x00\x00\x1c\x40", value.Value{Kind: value.Float, Float: 7}},
	{"\xf6\x00", "\x05-7.50", value.Value{Kind: value.Number, Bytes: []byte("-7.50")}},
	{"\x00\x00", "\x041--1", text([]byte("1--1"))},
	{"\x06\x00", "", value.Value{}},
	{"\x0f\x00", "\x02é", text([]byte("é"))},
	{"\xfc\x00", "\xfc\x02\x00é", text([]byte("é"))},
	{"\xfd\x00", "\xfd\x02\x00\x00é", text([]byte("é"))},
	{"\xfe\x00", "\xfe\x02\x00\x00\x00\x00\x00\x00\x00é", text([]byte("é"))},
	{"\xf5\x00", "\x02{}", text([]byte("{}"))},
	{"\x0a\x00", "\x04\xe8\x07\x02\x1d", text([]byte("2024-02-29"))},
	{"\x0c\x00", "\x0b\xe8\x07\x02\x1d\x01\x02\x03\x2a\x00\x00\x00", moment(time.Date(2024, 2, 29, 1, 2, 3, 42_000, time.UTC))},
	{"\x07\x00", "\x04\x01\x00\x01\x01", moment(time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC))},
	{"\x0c\x00", "\x04\xe7\x07\x02\x1d", text([]byte("2023-02-29 00:00:00.000000"))},
	{"\x0c\x00", "\x00", text([]byte("0000-00-00 00:00:00.000000"))},
	{"\x0b\x00", "\x0c\x01\x01\x00\x00\x00\x02\x03\x04\x05\x00\x00\x00", text([]byte("-26:03:04.000005"))},
}

func moment(t time.Time) value.Value { return value.Value{Kind: value.Time, Int: t.UnixMicro()} }

func decodeOne(types, sent string) (value.Value, error) {
	b, arguments := binding{}, make([]value.Value, 1)
	err := b.start(&parameters{count: 1}, fields{rest: []byte(bound(0, types, sent))})
	if err == nil {
		err = b.fill(arguments)
	}
	return arguments[0], err
}

func TestEveryParameterTypeDecodes(t *testing.T) {
	for _, c := range boundValues {
		got, err := decodeOne(c.types, c.sent)
		if difference := cmp.Diff(c.want, got); err != nil || difference != "" {
			t.Errorf("type %x: %v %s", c.types, err, difference)
		}
		for cut := range len(c.sent) {
			if _, err := decodeOne(c.types, c.sent[:cut]); !errors.Is(err, errCutShort) {
				t.Errorf("type %x cut at %d: got %v", c.types, cut, err)
			}
		}
	}
	if _, err := decodeOne("\xff\x00", "\x00"); problem.CodeOf(err) != problem.NotSupported {
		t.Errorf("a geometry: got %v", err)
	}
}

// sink is a client that takes every reply.
type sink struct {
	net.Conn
	last []byte
}

func (s *sink) Write(p []byte) (int, error) {
	s.last = append(s.last[:0], p...)
	return len(p), nil
}

func (s *sink) Close() error { return nil }

// inTransaction returns a connection whose statement 1 is an INSERT that reaches no disk.
func (f *fixture) inTransaction(t testing.TB) (*connection, *sink) {
	client := &sink{}
	c := newConnection(f.server, client)
	c.session = f.server.config.Sessions.Open("root", func() {})
	t.Cleanup(c.close)
	if err := errors.Join(c.query("BEGIN"), c.prepare(insertTwo), c.out.flush(client)); err != nil {
		t.Fatal(err)
	}
	return c, client
}

const executeFirst = "\x17\x01\x00\x00\x00" + noCursor

func TestAPreparedInsertAllocatesNothingOnItsWayToTheBlock(t *testing.T) {
	c, client := startServer(t, Config{}).inTransaction(t)
	request := frames(executeFirst + bound(0, tinyAndText, "\x01\x01a"))
	allocations := testing.AllocsPerRun(1000, func() { must(c.received(copy(c.in.space(), request), client)) })
	if reply := describe(client.last[headerBytes:]); allocations > 0 || !strings.HasPrefix(reply, "OK rows=1") {
		t.Errorf("%v allocations, and the reply %q", allocations, reply)
	}
}

// FuzzPackets checks that no bytes panic the server, that packets do not depend on how the bytes arrive,
// and that every command but those that have none gets a reply.
func FuzzPackets(f *testing.F) {
	f.Add(frames(string(loginPacket("root", "d", "plugin"))), uint8(1))
	f.Add(frames("\x18\x01\x00\x00\x00\x01\x00long", "\x1a\x01\x00\x00\x00", "\x04t\x00", "\x02d", "\x19\x01\x00\x00\x00"), uint8(3))
	for _, c := range boundValues {
		f.Add(frames(executeFirst+bound(0, "\x01\x00"+c.types, "\x01"+c.sent), executeFirst+bound(2, "", "\x02")), uint8(7))
	}
	const limit = 200
	server := startServer(f, Config{MaxPacketBytes: limit})
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		read := func(piece int) []packet {
			return readAll(&reader{limit: limit, memory: &budget{limit: limit}}, stream, piece)
		}
		packets := read(len(stream))
		if pieces := read(int(piece) + 1); !slices.EqualFunc(pieces, packets, samePacket) {
			t.Fatalf("whole: %v; in pieces: %v", packets, pieces)
		}
		c, _ := server.inTransaction(t)
		for _, p := range packets {
			_, _ = parseCredentials(p.payload)
			command := byte((&fields{rest: p.payload}).integer(1))
			if command == protocol.COM_QUERY || command == protocol.COM_STMT_PREPARE {
				continue // SQL has a fuzz test of its own
			}
			if err := c.dispatch(p); errors.Is(err, io.EOF) {
				return
			}
			if silent := command == protocol.COM_STMT_CLOSE || command == protocol.COM_STMT_SEND_LONG_DATA; silent != (c.out.pending() == 0) {
				t.Fatalf("command %#x got a reply of %d bytes", command, c.out.pending())
			}
			c.out.discard()
		}
	})
}

func samePacket(a, b packet) bool {
	return bytes.Equal(a.payload, b.payload) && a.sequence == b.sequence && (a.refusal == nil) == (b.refusal == nil)
}
