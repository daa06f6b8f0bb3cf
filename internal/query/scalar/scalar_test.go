package scalar

import (
	"math"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// The functions' results are tested through SQL, in the query package's scripts.

func TestWeekModeThreeIsTheISOWeek(t *testing.T) {
	for day := time.Date(1995, 1, 1, 12, 0, 0, 0, time.UTC); day.Year() < 2025; day = day.AddDate(0, 0, 1) {
		wantYear, want := day.ISOWeek()
		if year, number := week(day, 3); year != wantYear || number != want {
			t.Fatalf("%v is in week %d of %d, not %d of %d", day, want, wantYear, number, year)
		}
	}
}

func TestAFormattedTimeReadsBack(t *testing.T) {
	for _, format := range []string{"%Y%m%d%H%i%s%f", "%W, %M %D %Y %r.%f", "%Y/%j %k:%i:%S.%f", "%a %b %e %y %T %f %%"} {
		for at := time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC); at.Year() < 2002; at = at.Add(25*time.Hour + 61*time.Second + time.Microsecond) {
			if text := formatTime(at, []byte(format)); scanTime(text, []byte(format)).Int != at.UnixMicro() {
				t.Fatalf("%v as %q is %q, which reads as another time", at, format, text)
			}
		}
	}
}

func TestExtremeCountsGiveNullOrAnErrorAndNoPanic(t *testing.T) {
	// These take a number only from the translator, in the places after the first.
	trusted := map[string]int{"to_datetime": 1, "to_unix": 1, "from_unix": 1, "round_time": 1, "datetime_text": 1, "add_micros": 2, "add_months": 2}
	ZoneID(time.UTC)
	ZoneID(time.FixedZone("east", 3600))
	for name, f := range Functions {
		for _, n := range []int64{math.MinInt64, -1, 0, 1, math.MaxInt64} {
			for _, text := range []string{"", "é", "1", "$", "[1]"} {
				args := make([]value.Value, len(f.Params))
				for i, kind := range f.Params {
					switch first, limited := trusted[name]; {
					case kind == schema.String:
						args[i] = Text(text)
					case kind == schema.DateTime:
						args[i] = Time(max(minMicros, min(n, maxMicros)))
					case limited && i >= first:
						args[i] = Int(1)
					default:
						args[i] = Int(n)
					}
				}
				v, _ := f.Apply(args)
				if len(v.Bytes) > maxTextBytes || v.Kind == value.Time && (v.Int < minMicros || v.Int > maxMicros) {
					t.Errorf("%s(%d, %q) is out of range", name, n, text)
				}
			}
		}
	}
}
