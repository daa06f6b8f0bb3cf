package decode

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/carpooldb/carpool/internal/table/value"
)

func show(v value.Value) string {
	switch v.Kind {
	case value.Null:
		return "NULL"
	case value.Default:
		return "DEFAULT"
	case value.Bool:
		return fmt.Sprint(v.Int != 0)
	case value.Int:
		return fmt.Sprint(v.Int)
	case value.Float:
		return fmt.Sprint(v.Float)
	case value.Text:
		return "<" + string(v.Bytes) + ">"
	}
	return string(v.Bytes)
}

// transcript writes rows as "<text> 12; NULL", a bad row as "BAD@line", and a failure as "FAIL: message".
func transcript(r Reader) string {
	var rows []string
	err := r.Each(func(row []value.Value, bad error) error {
		var cells []string
		for _, v := range row {
			cells = append(cells, show(v))
		}
		if line, _ := r.Position(); bad != nil {
			cells = []string{fmt.Sprintf("BAD@%d", line)}
		}
		rows = append(rows, strings.Join(cells, " "))
		return nil
	})
	if err != nil {
		// What follows a failure's position depends on how much had been read.
		message, _, _ := strings.Cut(err.Error(), `: "`)
		rows = append(rows, "FAIL: "+message)
	}
	return strings.Join(rows, "; ")
}

func cutAt(text string, at int) io.Reader {
	return io.MultiReader(strings.NewReader(text[:at]), strings.NewReader(text[at:]))
}

// checkEveryCut reads text in two parts, cut at each offset, and then a byte at a time.
func checkEveryCut(t *testing.T, text, want string, read func(io.Reader) string) {
	t.Helper()
	for at := range len(text) + 1 {
		if got := read(cutAt(text, at)); got != want {
			t.Fatalf("%q cut at %d:\n got %q\nwant %q", text, at, got, want)
		}
	}
	if got := read(iotest.DataErrReader(iotest.OneByteReader(strings.NewReader(text)))); got != want {
		t.Fatalf("%q a byte at a time:\n got %q\nwant %q", text, got, want)
	}
}

// endless repeats one text for ever.
type endless struct {
	text string
	at   int
}

func (e *endless) Read(p []byte) (int, error) {
	for n := 0; n < len(p); {
		copied := copy(p[n:], e.text[e.at:])
		n, e.at = n+copied, (e.at+copied)%len(e.text)
	}
	return len(p), nil
}

func discard([]value.Value, error) error { return nil }

func TestRecordOverTheLimitIsRefusedAndItsMemoryReturned(t *testing.T) {
	filler := strings.Repeat("x", 4096)
	var csv CSV
	var json JSON
	csv.Reset(&endless{text: filler}, commas)
	json.Reset(io.MultiReader(strings.NewReader(`{"k":"`), &endless{text: filler}), byName("k"))
	for _, r := range []Reader{&csv, &json} {
		if got := transcript(r); !strings.Contains(got, "longer than the limit of 64 MB") {
			t.Errorf("%T: %s", r, got)
		}
	}
	csv.Release()
	json.Release()
	takeAllMemory(t)
}

func TestGoodRowsAllocateNothing(t *testing.T) {
	var csv CSV
	var json JSON
	var source strings.Reader
	options := byName("k", "v", "n")
	options.StripOuterArray = true
	csvText := strings.Repeat("1,plain\n2,\"a \"\"b\"\"\"\n", 5000)
	jsonText := "[" + strings.Repeat(`{"K":1,"other":0,"v":"a\nb","n":[1, 2]},`, 5000) + `{"k":2}]`
	allocations := testing.AllocsPerRun(3, func() {
		source.Reset(csvText)
		csv.Reset(&source, commas)
		first := csv.Each(discard)
		source.Reset(jsonText)
		json.Reset(&source, options)
		if second := json.Each(discard); first != nil || second != nil {
			t.Fatal(first, second)
		}
	})
	if allocations > 4 {
		t.Errorf("15,000 rows took %v allocations", allocations)
	}
}
