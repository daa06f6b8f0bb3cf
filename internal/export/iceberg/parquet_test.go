package iceberg

import (
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	ice "github.com/apache/iceberg-go"
	"github.com/parquet-go/parquet-go"
)

func TestNestedValuesBecomeRealListsMapsAndStructs(t *testing.T) {
	type point struct {
		Y []*int32 `parquet:"y,list,optional"`
		X *string  `parquet:"x,optional"`
	}
	type row struct {
		Points []*point         `parquet:"points,list,optional"`
		Pairs  map[int32]*int64 `parquet:"pairs,optional"`
	}
	for _, model := range []string{"", " UNIQUE KEY (k)"} {
		r := start(t, inRowsets, "CREATE TABLE t (k INT, points ARRAY<STRUCT<y:ARRAY<INT>,x:STRING>>, pairs MAP<INT,BIGINT>)"+model+published,
			`INSERT INTO t VALUES (1, '[{"y":[1,null,2],"x":"a"},null,{"y":[3]}]', '{"1":2,"3":null}')`)
		r.after(interval)
		before := must(r.folder().load())
		rows := must(parquet.ReadFile[row](r.folder().path(before.Files[0].Name)))
		const want = `[{"Points":[{"Y":[1,null,2],"X":"a"},null,{"Y":[3],"X":null}],"Pairs":{"1":2,"3":null}}]`
		if got := string(must(json.Marshal(rows))); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		r.do("ALTER TABLE t ADD COLUMN more ARRAY<INT> AFTER k")
		r.after(interval)
		if old, now := before.schema().Field(1), must(r.folder().load()).schema().Field(2); !now.Equals(old) {
			t.Errorf("%v became %v", old, now)
		}
	}
}

func TestManifestsHaveBoundsInTheTablesPresentTypes(t *testing.T) {
	for _, limit := range []int64{inline, inRowsets} {
		r := start(t, limit, "CREATE TABLE t (k INT, amount DECIMAL(20,2), large LARGEINT, word STRING, day DATE)"+published,
			"INSERT INTO t VALUES (-1, -1.29, 9, 'b', '1970-01-02'), (2, 1.28, 10, 'a', NULL)")
		r.after(interval)
		r.do("ALTER TABLE t MODIFY COLUMN k BIGINT")
		r.after(interval)
		s := must(r.folder().load())
		manifest := must(ice.ReadManifestList(open(s.uri(s.current().ManifestList))))[0]
		file := must(ice.ReadManifest(manifest, open(manifest.FilePath()), true))[0].DataFile()
		var got []string
		for _, field := range s.schema().Fields() {
			got = append(got, hex.EncodeToString(file.LowerBoundValues()[field.ID])+".."+hex.EncodeToString(file.UpperBoundValues()[field.ID]))
		}
		const want = "ffffffffffffffff..0200000000000000 ff7f..0080 .. 61..62 01000000..01000000"
		if strings.Join(got, " ") != want || file.NullValueCounts()[5] != 1 {
			t.Errorf("the bounds are %q, and the counts of NULL %v", got, file.NullValueCounts())
		}
	}
}
