package query

import (
	"fmt"
	"os"
	"sync"

	"github.com/carpooldb/carpool/internal/query/duck"
)

// spillSetting is the only one of DuckDB's that may change after the start.
const spillSetting = "max_temp_directory_size"

// spillLimit keeps the temporary files of sorts and joins out of the disk's reserve. DuckDB writes them itself,
// so it is told before each statement how much it may have.
type spillLimit struct {
	dir  string
	most int64
	// spare is the disk's room beyond its reserve.
	spare func() int64

	mutex sync.Mutex
	now   int64
}

func (s *spillLimit) current() int64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.now
}

func (s *spillLimit) adjust(connection *duck.Connection) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	limit := max(s.spare(), 0)
	if limit < s.most {
		limit += s.used()
	}
	limit = min(limit, s.most)
	// DuckDB refuses a limit that running queries have passed meanwhile. The next statement tries again.
	if limit != s.now && connection.Exec(fmt.Sprintf("SET GLOBAL %s = '%dB'", spillSetting, limit)) == nil {
		s.now = limit
	}
}

func (s *spillLimit) used() (bytes int64) {
	files, _ := os.ReadDir(s.dir) // It exists only once a query has spilled.
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}
