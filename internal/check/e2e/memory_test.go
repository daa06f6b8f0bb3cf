//go:build soak && linux

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestMemoryWithAThousandClients(t *testing.T) {
	const clients, loadsEach = 1000, 100
	for _, protocol := range []string{"mysql", "http"} {
		t.Run(protocol, func(t *testing.T) {
			s := startWithTable(t, "")
			writes := make([]func() error, clients)
			for i := range writes {
				mode := modes[i%len(modes)]
				writes[i] = func() error {
					reply, err := s.TryLoad(t.Context(), "d.t", strings.NewReader("1\tover http"), "group_commit: "+mode)
					if err == nil && reply.Status != "Success" {
						return fmt.Errorf("%+v", reply)
					}
					return err
				}
				if protocol == "mysql" {
					insert, err := s.DB(t, "group_commit="+mode).Prepare("INSERT INTO d.t VALUES (?, ?)")
					if err != nil {
						t.Fatal(err)
					}
					writes[i] = func() error { _, err := insert.Exec(1, "over mysql"); return err }
				}
			}
			var writers sync.WaitGroup
			for _, write := range writes {
				writers.Go(func() {
					for range loadsEach {
						if err := write(); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			writers.Wait()
			s.Exec(t, "ADMIN FLUSH")
			s.Expect(t, "SELECT count(*) FROM d.t", strconv.Itoa(clients*loadsEach))
			expectPeakWithinBudget(t, s)
		})
	}
}

func TestMemoryWithAThousandMegabyteLoadsAtOnce(t *testing.T) {
	const clients, rows = 1000, 10_000
	s := Start(t)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING)")
	half := strings.Repeat("1\t"+strings.Repeat("x", 100)+"\n", rows/2)
	var writers, halfway sync.WaitGroup
	halfway.Add(clients)
	for i := range clients {
		body, pipe := io.Pipe()
		writers.Go(func() {
			_, firstErr := io.WriteString(pipe, half)
			halfway.Done()
			halfway.Wait()
			_, err := io.WriteString(pipe, half)
			pipe.CloseWithError(errors.Join(firstErr, err))
		})
		writers.Go(func() {
			reply, err := s.TryLoad(t.Context(), "d.t", body, "group_commit: "+modes[i%len(modes)])
			if err != nil || reply.Status != "Success" {
				t.Errorf("%v %+v", err, reply)
			}
		})
	}
	writers.Wait()
	s.Exec(t, "ADMIN FLUSH")
	s.Expect(t, "SELECT count(*) FROM d.t", strconv.Itoa(clients*rows))
	expectPeakWithinBudget(t, s)
}

func TestMemoryWithATwoGigabyteLoadAmongTinyOnes(t *testing.T) {
	s := Start(t)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k BIGINT NOT NULL, v VARCHAR(200))")
	var tiny atomic.Int64
	pool := s.DB(t, "group_commit=sync_mode")
	stop := inBackground(t, 2, func(int) bool {
		_, err := pool.Exec("INSERT INTO d.t VALUES (0, 'tiny')")
		if err != nil {
			t.Error(err)
		}
		tiny.Add(1)
		return err == nil
	})

	body, pipe := io.Pipe()
	var rows, tinyAtHalf, tinyAtEnd int64
	var producer sync.WaitGroup
	producer.Go(func() {
		defer pipe.Close()
		const size = 2 << 30
		buffered, padding := bufio.NewWriterSize(pipe, 64<<10), strings.Repeat("x", 120)
		for sent := 0; sent < size; {
			rows++
			n, err := fmt.Fprintf(buffered, "%d\t%x%s%x\n", rows, rand.Uint64(), padding, rand.Uint64())
			if err != nil {
				return
			}
			if sent += n; sent < size/2 {
				tinyAtHalf = tiny.Load()
			}
		}
		tinyAtEnd = tiny.Load()
		pipe.CloseWithError(buffered.Flush())
	})
	reply, err := s.TryLoad(t.Context(), "d.t", body, "group_commit: async_mode")
	body.Close()
	producer.Wait()
	stop()
	if err != nil || reply.Status != "Success" || reply.NumberLoadedRows != rows {
		t.Fatalf("%d rows were sent: %v %+v", rows, err, reply)
	}
	if t.Logf("%d tiny loads went by in its second half", tinyAtEnd-tinyAtHalf); tinyAtEnd == tinyAtHalf {
		t.Error("the large load held the tiny ones up")
	}
	s.Expect(t, "SELECT count(*), sum(k) FROM d.t", fmt.Sprintf("%d,%d", rows+tiny.Load(), rows*(rows+1)/2))
	expectPeakWithinBudget(t, s)
}

func TestMemoryWhileALargeTableIsCollapsed(t *testing.T) {
	const keys = 3_000_000
	s := Start(t)
	s.Exec(t, "CREATE DATABASE d", `CREATE TABLE d.t (k BIGINT, v STRING) UNIQUE KEY(k) PROPERTIES ("history_retention_seconds" = "0")`)
	body, pipe := io.Pipe()
	defer body.Close()
	go func() {
		buffered, padding := bufio.NewWriterSize(pipe, 64<<10), strings.Repeat("x", 100)
		for row := range 2 * keys {
			fmt.Fprintf(buffered, "%d\t%s%d\n", row*7919%keys, padding, row)
		}
		pipe.CloseWithError(buffered.Flush())
	}()
	if reply, err := s.TryLoad(t.Context(), "d.t", body); err != nil || reply.NumberLoadedRows != 2*keys {
		t.Fatalf("%v %+v", err, reply)
	}
	testclient.Eventually(t, "each key has one row", func() bool {
		return s.Query(t, "SELECT table_rows FROM information_schema.tables WHERE table_name = 't'") == strconv.Itoa(keys)
	})
	expectPeakWithinBudget(t, s)
	s.Expect(t, "SELECT right(v, 7) FROM d.t WHERE k = 7919", strconv.Itoa(keys+1))
}
