package value

import (
	"bytes"
	"testing"

	"github.com/carpooldb/carpool/internal/table/schema"
)

// A T in place of the space means the same, and never takes the shortcut.
func TestTheUsualSpellingOfATimeReadsAsTheOthersDo(t *testing.T) {
	convert := func(text []byte) (int64, Fault) {
		var cell Cell
		fault := new(Converter).Convert(&schema.Type{Kind: schema.DateTime}, &Value{Kind: Text, Bytes: text}, &cell)
		return cell.Int, fault
	}
	for _, sample := range []string{"2024-02-29 13:45:07", "0000-01-01 00:00:00", "9999-12-31 23:59:59", "1900-02-28 20:10:50"} {
		for at := range sample {
			for _, replacement := range []byte("0123456789/:x") {
				usual := []byte(sample)
				if usual[at] = replacement; at == len("2024-02-29") {
					continue
				}
				got, gotFault := convert(usual)
				want, wantFault := convert(bytes.Replace(usual, []byte(" "), []byte("T"), 1))
				if got != want || gotFault != wantFault {
					t.Errorf("%s gives %d, %v; want %d, %v", usual, got, gotFault, want, wantFault)
				}
			}
		}
	}
}
