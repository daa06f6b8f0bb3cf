package decode

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/table/value"
)

func parquetOf[T any](t *testing.T, rows []T, options ...parquet.WriterOption) []byte {
	var file bytes.Buffer
	if err := parquet.Write(&file, rows, options...); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func readParquet(t *testing.T, dir string, file []byte, names ...string) string {
	p, err := OpenParquet(t.Context(), bytes.NewReader(file), dir, names)
	if err != nil {
		return "FAIL: " + err.Error()
	}
	defer p.Close()
	return strings.Join(append([]string{transcript(p)}, p.Warnings()...), " | ")
}

func TestParquetScalarsKeepTheirMeaning(t *testing.T) {
	type row struct {
		Flag  bool      `parquet:"flag"`
		Big   uint64    `parquet:"big"`
		Ratio float32   `parquet:"ratio"`
		Name  *string   `parquet:"Name"`
		Price int64     `parquet:"price,decimal(3:12)"`
		Wide  [16]byte  `parquet:"wide,decimal(2:38)"`
		Day   int32     `parquet:"day,date"`
		At    time.Time `parquet:"at,timestamp(microsecond)"`
		ID    [16]byte  `parquet:"id,uuid"`
		Extra int32     `parquet:"extra"`
	}
	name, dir := "é", t.TempDir()
	file := parquetOf(t, []row{
		{true, 1<<64 - 1, 0.1, &name, -5, [16]byte{0: 0xff}, 19782, time.UnixMicro(-1), [16]byte{15: 1}, 0},
		{At: time.Unix(0, 0), Price: 7500, Wide: [16]byte{15: 150}},
	})
	got := readParquet(t, dir, file, "flag", "big", "ratio", "name", "price", "wide", "day", "at", "id", "absent")
	want := "true 18446744073709551615 0.1 <é> -0.005 -13292279957849158729038070602803445.76 <2024-02-29> " +
		"<1969-12-31 23:59:59.999999Z> <00000000-0000-0000-0000-000000000001> DEFAULT; " +
		"false 0 0 NULL 7.500 1.50 <1970-01-01> <1970-01-01 00:00:00Z> <00000000-0000-0000-0000-000000000000> DEFAULT" +
		` | columns that the Parquet file lacks took their defaults: "absent" | columns of the Parquet file were ignored: "extra"`
	if got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("files are left: %v", left)
	}
}

type point struct {
	X    int32    `parquet:"x"`
	Tags []string `parquet:"tags,list"`
}

type nestedRow struct {
	Points []point          `parquet:"points,list"`
	Counts map[int32]string `parquet:"counts"`
	Best   *point           `parquet:"best"`
	Bare   []int64          `parquet:"bare"`
}

var nestedRows = []nestedRow{
	{[]point{{1, []string{"a", `"`}}, {2, nil}}, map[int32]string{7: "x"}, &point{3, []string{"b"}}, []int64{1, 2}},
	{},
}

func TestParquetNestedValuesBecomeJSON(t *testing.T) {
	got := readParquet(t, t.TempDir(), parquetOf(t, nestedRows), "points", "counts", "best", "bare")
	want := `[{"x":1,"tags":["a","\""]},{"x":2,"tags":[]}] {"7":"x"} {"x":3,"tags":["b"]} [1,2]; [] {} NULL []`
	if got != want {
		t.Errorf(" got %s\nwant %s", got, want)
	}
}

func TestParquetRowsSpanPagesAndGroups(t *testing.T) {
	type row struct {
		K int64  `parquet:"k"`
		V string `parquet:"v,zstd"`
	}
	rows := make([]row, 5000)
	for i := range rows {
		rows[i] = row{int64(i), strings.Repeat(string(rune('a'+i%26)), i%9)}
	}
	file := parquetOf(t, rows, parquet.MaxRowsPerRowGroup(1500), parquet.PageBufferSize(512))
	p, err := OpenParquet(t.Context(), bytes.NewReader(file), t.TempDir(), []string{"v", "k"})
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	count := 0
	err = p.Each(func(got []value.Value, _ error) error {
		if (row{got[1].Int, string(got[0].Bytes)}) != rows[count] {
			t.Fatalf("row %d is %v", count, got)
		}
		count++
		return nil
	})
	if err != nil || count != len(rows) {
		t.Errorf("%d rows, %v", count, err)
	}
}

func TestDamagedParquetFailsWithoutAPanic(t *testing.T) {
	file, dir := parquetOf(t, nestedRows), t.TempDir()
	failures := 0
	for at := 1; at < len(file); at += 3 {
		if got := readParquet(t, dir, file[:at], "points"); !strings.HasPrefix(got, "FAIL: Data format error") {
			t.Fatalf("cut to %d bytes, it gave %s", at, got)
		}
		damaged := bytes.Clone(file)
		damaged[at] ^= 0x55
		if strings.Contains(readParquet(t, dir, damaged, "points", "counts", "best", "bare"), "FAIL: ") {
			failures++
		}
	}
	if failures == 0 {
		t.Error("no damage was noticed")
	}
}
