package backend_test

import (
	"syscall"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/backend"
)

// newScriptWithRoom has disks that take so many uncommitted bytes.
func newScriptWithRoom(t *testing.T, room *int64) *script {
	return newScript(t, func(c *backend.Config) {
		c.Room = func(size int64) (int64, error) {
			if size > *room {
				return 0, syscall.ENOSPC
			}
			return *room, nil
		}
	})
}

func TestAFullDiskRefusesLoadsAndStillCommitsThoseAcknowledged(t *testing.T) {
	room := int64(1000)
	s := newScriptWithRoom(t, &room)
	s.expect(s.write(1, backend.Async, 600), nil)
	room = 0
	refused := s.write(1, backend.Async, 100)
	s.expect(refused, core.ErrUnavailable)
	s.expect(refused, syscall.ENOSPC)
	s.env.Run(interval)
	s.expectCommitted(1, 600)
	room = 1000
	s.expect(s.write(1, backend.Async, 100), nil)
}

func TestALoadWaitsUntilTheDiskHasRoomForAllThatIsUncommitted(t *testing.T) {
	for left, want := range map[int64]error{1000: nil, 400: syscall.ENOSPC} {
		room := int64(1000)
		s := newScriptWithRoom(t, &room)
		s.holding = true
		s.expect(s.write(1, backend.Async, 600), nil)
		second := s.write(2, backend.Async, 401)
		s.expectWaiting(second)
		room = left
		s.release()
		s.expect(second, want)
	}
}
