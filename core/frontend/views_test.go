package frontend_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// sampleHistory has version n at time 10 n. Version 4 is a TRUNCATE, and 8 an ALTER.
func sampleHistory() frontend.History {
	part := func(first, last uint64) core.Part {
		return core.Part{FirstVersion: first, Version: last, FirstTime: core.Time(10 * first), Time: core.Time(10 * last), Rowset: &net.Rowset{}}
	}
	return frontend.History{
		View: frontend.View{Table: &net.Table{Revision: 2}, Version: 9, Truncated: 4, Parts: []core.Part{part(5, 7), part(9, 9)}},
		Time: 90, Horizon: frontend.Stamp{Version: 2, Time: 20}, Retired: []core.Part{part(1, 2), part(3, 3)},
		Steps: []frontend.Step{
			{Stamp: frontend.Stamp{Version: 4, Time: 40}}, {Stamp: frontend.Stamp{Version: 8, Time: 80}, Before: &net.Table{Revision: 1}},
		},
	}
}

func TestEachKeptVersionHasItsOwnDefinitionAndParts(t *testing.T) {
	for version, want := range map[uint64]string{
		1: "", 2: "r1 [1-2]", 3: "r1 [1-2 3]", 4: "r1 []", 5: "r1 [5-7]", 7: "r1 [5-7]", 8: "r2 [5-7]", 9: "r2 [5-7 9]", 10: "",
	} {
		got := ""
		if view, kept := sampleHistory().At(version); kept {
			got = fmt.Sprintf("r%d %v", view.Table.Revision, describe(view.Parts))
		}
		coretest.Equal(t, fmt.Sprint("version ", version), got, want)
	}
}

func TestATimeIsLocatedToAVersionOrToThePartThatKnows(t *testing.T) {
	for at, want := range map[core.Time]string{
		19: "", 20: "2", 29: "2", 30: "3", 39: "3", 40: "4", 49: "4", 50: "4 or in 7", 69: "4 or in 7", 70: "7", 80: "8", 89: "8", 90: "9",
	} {
		got := ""
		version, within, kept := sampleHistory().Locate(at)
		if kept && within != nil {
			got = fmt.Sprint(version, " or in ", within.Version)
		} else if kept {
			got = fmt.Sprint(version)
		}
		coretest.Equal(t, fmt.Sprint("time ", at), got, want)
	}

	// A commit of no rows leaves no part to say when it was.
	empty := sampleHistory()
	empty.Version, empty.Time = 10, 100
	version, _, _ := empty.Locate(100)
	coretest.Equal(t, "the version of an empty commit", version, 10)
}

func TestTheHorizonReachesAVersionAsItTurnsAsOldAsTheRetention(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Retention: 16 * time.Second})
	s.env.Run(time.Second)
	s.commit(s.inRowset(table, 100))
	s.env.Run(2 * time.Second)
	s.truncate(table)
	s.env.Run(13 * time.Second)
	var horizons []uint64
	for range 4 {
		s.expectParts(table, "1")
		horizons = append(horizons, s.history(table).Horizon.Version)
		s.env.Run(time.Second - time.Millisecond)
	}
	s.env.Run(4 * time.Millisecond)
	coretest.Equal(t, "horizons", horizons, []uint64{0, 0, 1, 1})
	s.expectParts(table)
	coretest.Equal(t, "steps", s.history(table).Steps, nil)
	coretest.Equal(t, "rowsets", s.store.Names(), nil)
}

func TestTheNewestVersionBecomesTheHorizonOnTime(t *testing.T) {
	s := newScript(t)
	table := s.create(net.Table{Retention: 16 * time.Second})
	s.env.Run(time.Second)
	s.commit(s.inRowset(table, 100))
	s.env.Run(16*time.Second - 1)
	coretest.Equal(t, "horizon", s.history(table).Horizon.Version, 0)
	s.env.Run(1)
	coretest.Equal(t, "horizon", s.history(table).Horizon.Version, 1)
}
