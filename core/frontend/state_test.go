package frontend

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/property"
	"github.com/carpooldb/carpool/net"
)

var testConfig = Config{LabelKeep: time.Hour, LabelLimit: 6}

// drawChange returns a change that the frontend's checks would let through.
func drawChange(t *rapid.T, s *state) change {
	text := rapid.StringN(1, 3, -1)
	choices := []change{
		&started{7}, &leased{s.nextTxn + 5}, &accountsSet{[]byte(text.Draw(t, "accounts"))},
		&registered{1, registration{s.backends[1].epoch + 1, 9}, "address"}, &confirmed{},
		&databaseCreated{net.Database{ID: s.lastDatabase + 1, Name: text.Draw(t, "name")}},
	}
	for _, m := range s.catalog.Members {
		choices = append(choices, &leaving{m.ID}, &left{m.ID})
	}
	for _, d := range s.catalog.Databases {
		choices = append(choices, &databaseDropped{d.ID}, &tableCreated{owner: 1, definition: &net.Table{
			ID: s.catalog.LastTable + 1, Database: d.ID, Name: text.Draw(t, "name"), Revision: 1, Grouping: net.Grouping{Interval: 5, Bytes: 6, Adaptive: true, Backends: 2},
			Retention: rapid.SampledFrom([]time.Duration{0, 40 * time.Microsecond, time.Hour}).Draw(t, "retention"), Keyed: true,
		}})
	}
	for _, definition := range s.catalog.Tables {
		id, table, altered := definition.ID, s.tables[definition.ID], *definition
		altered.Revision, altered.Schema = altered.Revision+1, []byte("wider")
		group := net.Commit{
			Table: id, Mark: net.Mark{Epoch: 1, Group: uint64(s.uptime)}, Txn: net.TxnID(s.uptime),
			Labels: []string{rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "label")},
		}
		rowset := &net.Rowset{Name: fmt.Sprint("r", s.uptime), Rows: 2, Bytes: 3, Stats: []byte("stats")}
		inline, file, twoPhase := group, group, group
		inline.Blocks, file.Rowset = []net.Block{{Rows: 1, Data: []byte("row")}}, rowset
		twoPhase.Rowset, twoPhase.TwoPhase = rowset, true
		choices = append(choices, &tableAltered{&altered}, &tableTruncated{id}, &tableDropped{id}, &expired{id},
			&placed{map[net.TableID]net.Placement{id: {Owners: []net.NodeID{1, 2}, Draining: []net.NodeID{3}}}})
		for range 3 {
			choices = append(choices, &committed{1, &inline}, &committed{2, &file}, &committed{1, &twoPhase})
		}
		if parts := table.parts; len(parts) > 1 && parts[0].Version > table.truncated {
			choices = append(choices, &merged{id, core.Part{FirstVersion: parts[0].FirstVersion, Version: parts[1].Version, FirstTime: 1, Time: 2, Collapsed: true, Rowset: rowset}})
		}
	}
	for _, p := range s.prepared {
		choices = append(choices, &decided{p.txn, true}, &decided{p.txn, false})
	}
	slices.Reverse(choices)
	return rapid.SampledFrom(choices).Draw(t, "change")
}

func encode(t rapid.TB, s *state) []byte {
	var image bytes.Buffer
	if _, err := s.image().write(&image, 1); err != nil {
		t.Fatal(err)
	}
	return image.Bytes()
}

// describe asks the state what its callers can, without going through the checkpoint's code.
func describe(s *state) string {
	text := fmt.Sprint(s.cluster, s.moment, s.epoch, s.nextTxn, s.lastDatabase, s.catalog.LastTable, s.backends, s.inlineBytes, s.catalog.Databases, string(s.catalog.Accounts),
		s.catalog.Version, s.catalog.Members, s.catalog.Placements)
	for _, definition := range s.catalog.Tables {
		t := s.tables[definition.ID]
		text += fmt.Sprint(*definition, t.newest, t.horizon, t.stops, t.truncated, t.floor, t.marks, t.rowsets, t.inlineBytes)
		for _, step := range t.steps {
			text += fmt.Sprintf("%v %+v", step.Stamp, step.Before)
		}
		for _, part := range t.parts {
			text += fmt.Sprintf("%v %v %v %v %v %v %+v", part.FirstVersion, part.Version, part.FirstTime, part.Time, part.Collapsed, part.Blocks, part.Rowset)
		}
		for status := range s.allLabels(definition.Database) {
			text += fmt.Sprint(status, s.labelStatus(definition.Database, status.Label), s.loadStatus(definition.Database, status.Txn, ""))
		}
	}
	return text
}

func TestACheckpointAndTheLogAfterItGiveTheSameState(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		live, recovered := newState(testConfig), newState(testConfig)
		for uptime := range time.Duration(rapid.IntRange(1, 60).Draw(t, "changes")) {
			c := drawChange(t, live)
			image, imageBefore := live.image(), encode(t, live)
			now := moment{uptime + 1, core.Time(7 * (uptime + 1))}
			live.apply(c, now)
			if !bytes.Equal(encode(t, image), imageBefore) {
				t.Fatalf("%T changed an image taken before it", c)
			}
			read, at, err := readEntry(appendEntry(nil, c, now))
			if err != nil {
				t.Fatal(err)
			}
			recovered.apply(read, at)
			if rapid.Bool().Draw(t, "checkpoint") {
				recovered = newState(testConfig)
				if _, err := recovered.read("checkpoint", encode(t, live)); err != nil {
					t.Fatal(err)
				}
			}
			if want, got := describe(live), describe(recovered); got != want {
				t.Fatalf("after %T:\nlive      %s\nrecovered %s", c, want, got)
			}
		}
	})
}

func TestLabelsLastForTheirTimeAndCount(t *testing.T) {
	s := newState(testConfig)
	s.apply(&databaseCreated{net.Database{ID: 1, Name: "db"}}, moment{})
	s.apply(&tableCreated{owner: 1, definition: &net.Table{ID: 1, Database: 1}}, moment{})
	kept := func(at time.Duration, labels ...string) (names string) {
		s.apply(&committed{1, &net.Commit{Table: 1, Labels: labels}}, moment{uptime: at})
		for _, name := range strings.Split("abcdefghi", "") {
			if s.labelStatus(1, name).State == net.LabelVisible {
				names += name
			}
		}
		return names
	}
	got := []string{kept(0, "a", "b", "c", "d", "e", "f"), kept(time.Hour, "g"), kept(time.Hour+1, "h")}
	if want := []string{"abcdef", "bcdefg", "gh"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestNewerFormatsAndDamageAreRefused(t *testing.T) {
	if _, _, err := readEntry([]byte{entryFormat + 1, 0, kindLeased, 1}); err == nil || !strings.Contains(err.Error(), "has format 3") {
		t.Error("a newer entry gave: ", err)
	}
	image := encode(t, newState(testConfig))
	for i := range image {
		damaged := slices.Clone(image)
		damaged[i] ^= 4
		if _, err := newState(testConfig).read("the/file", damaged); err == nil || !strings.Contains(err.Error(), "the/file") {
			t.Errorf("damage at %d gave: %v", i, err)
		}
	}
}

func TestCompactionKeepsFilesFewAndRewritesLittle(t *testing.T) {
	policy := Compaction{MinRowsets: 24, FanIn: 10, SmallBytes: 256 << 10, FullBytes: math.MaxInt64}
	property.Check(t, func(t *rapid.T) {
		sizes := rapid.SliceOfN(rapid.Int64Range(10, 24), 1, 7).Draw(t, "powers of two, repeated")
		var parts []core.Part
		var ingested, rewritten int64
		for i := range 3000 {
			size := int64(1) << sizes[i%len(sizes)]
			parts, ingested = append(parts, core.Part{Version: uint64(i), Rowset: &net.Rowset{Bytes: size}}), ingested+max(size, policy.SmallBytes)
			for chosen := policy.choose(parts); chosen != nil; chosen = policy.choose(parts) {
				result := core.Part{Version: chosen[0].Version, Rowset: &net.Rowset{}}
				for _, part := range chosen {
					result.Rowset.Bytes += part.Rowset.Bytes
				}
				from := slices.IndexFunc(parts, func(p core.Part) bool { return p.Version == result.Version })
				parts, rewritten = slices.Replace(parts, from, from+len(chosen), result), rewritten+result.Rowset.Bytes
			}
			if len(parts) > 60 {
				t.Fatalf("%d rowsets after %d commits", len(parts), i)
			}
		}
		if rewritten > 6*ingested {
			t.Fatalf("%d bytes were rewritten for %d", rewritten, ingested)
		}
	})
}
