package session

import (
	"fmt"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/problem"
)

func TestShowDataTellsLiveBytesFromHistory(t *testing.T) {
	c := start(t, createT, "CREATE TABLE a LIKE t", "CREATE USER u", "GRANT SELECT_PRIV ON a TO u",
		"INSERT INTO t VALUES (1, 'a'), (2, 'b')", "ADMIN FLUSH")
	live := c.do("SELECT data_length FROM information_schema.tables WHERE table_name = 't' AND data_length > 0 AND data_free = 0")
	row := fmt.Sprintf("%s.000 B|1|2|%[1]s|0", live)
	c.want("SHOW DATA FROM d.t", "t|t|"+row+";|Total|"+row)
	c.want("SHOW DATA", "a|0.000 B|1|0|0|0;t|"+row+";Total|"+strings.Replace(row, "|1|", "|2|", 1))

	c.do("TRUNCATE TABLE t")
	c.contains(c.do("SHOW DATA WHERE TableName = 't'"), "B|1|0|0|")
	c.want("SELECT data_length, sign(data_free) FROM information_schema.tables WHERE table_name = 't'", "0|1")

	c.fails("SHOW DATA FROM absent", problem.UnknownTable)
	c.fails("SHOW DATA SKEW FROM t", problem.NotSupported)
	user := c.as("u")
	user.want("SHOW DATA", "a|0.000 B|1|0|0|0;Total|0.000 B|1|0|0|0")
	user.fails("SHOW DATA FROM t", problem.Denied)
}

func TestSizesAreShownAsInDoris(t *testing.T) {
	for bytes, want := range map[int64]string{1023: "1023.000 B", 1536: "1.500 KB", 5 << 30: "5.000 GB", 1 << 60: "1024.000 PB"} {
		if got := dataSize(bytes); got != want {
			t.Errorf("%d is shown as %s, want %s", bytes, got, want)
		}
	}
}
