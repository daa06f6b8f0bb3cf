package frontend_test

import (
	"testing"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

func TestASlowReaderHoldsBackOnlyItsOwnTablesGarbage(t *testing.T) {
	s := newScript(t)
	read := s.commit(s.inRowset(1, 100)).Rowset.Name
	s.commit(s.inRowset(2, 100))
	var release func()
	s.Histories([]net.TableID{1}, func(_ []frontend.History, unpin func(), _ error) { release = unpin })
	s.must(func(done func(error)) { s.DropTable(1, done) })
	s.must(func(done func(error)) { s.DropTable(2, done) })
	coretest.Equal(t, "files", s.store.Names(), []string{read})
	release()
	s.env.Run(0)
	coretest.Equal(t, "files after the reader", len(s.store.Names()), 0)
}
