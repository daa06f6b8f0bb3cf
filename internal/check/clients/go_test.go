//go:build clients

package clients

import (
	"database/sql"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// goRow is a row as go-sql-driver returns it. Bound again, it writes the same row.
func goRow(id int64) []any {
	cells := make([]any, 1+len(columns))
	cells[0] = id
	if id == 3 {
		return cells
	}
	for i, c := range columns {
		cells[1+i] = []byte(c.text)
	}
	copy(cells[1:], []any{int64(1), int64(-128), int64(32767), int64(math.MinInt32), int64(math.MaxInt64)})
	copy(cells[7:], []any{float32(1.5), 0.1})
	copy(cells[10:], []any{time.Date(2024, 2, 29, 0, 0, 0, 0, time.UTC), time.Date(2024, 2, 29, 23, 59, 58, 42e6, time.UTC)})
	return cells
}

func (s scene) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func TestGoSQLDriver(t *testing.T) {
	for _, interpolate := range []bool{false, true} {
		open := func(s scene) *sql.DB {
			db, err := sql.Open("mysql", fmt.Sprintf("root:%s@tcp(%s)/d?parseTime=true&readTimeout=1m&interpolateParams=%v&group_commit=%s",
				password, s.server.MySQLAddr, interpolate, s.mode))
			s.check(err)
			s.Cleanup(func() { db.Close() })
			return db
		}
		write := func(s scene) {
			db := open(s)
			for id := int64(1); id <= 3; id++ {
				_, err := db.Exec("INSERT INTO t VALUES (?"+strings.Repeat(", ?", len(columns))+")", goRow(id)...)
				s.check(err)
			}
		}
		read := func(s scene) {
			db := open(s)
			for id := int64(1); id <= 3; id++ {
				got, targets := make([]any, 1+len(columns)), []any{}
				for i := range got {
					targets = append(targets, &got[i])
				}
				s.check(db.QueryRow("SELECT * FROM t WHERE id = ?", id).Scan(targets...))
				if difference := cmp.Diff(goRow(id), got); difference != "" {
					s.Error(difference)
				}
			}
		}
		t.Run(fmt.Sprint("interpolateParams=", interpolate), func(t *testing.T) { inEveryMode(t, write, read) })
	}
}
