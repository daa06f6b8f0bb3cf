package frontend

import (
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/coretest"
	"github.com/carpooldb/carpool/net"
)

// sized makes rowsets. A negative size stands for a collapsed one.
func sized(sizes []int64) (parts []core.Part) {
	for _, size := range sizes {
		parts = append(parts, core.Part{Collapsed: size < 0, Rowset: &net.Rowset{Bytes: max(size, -size)}})
	}
	return parts
}

func TestCompactionTakesNeighboursOfTheSmallestFullTier(t *testing.T) {
	c := Compaction{MinRowsets: 5, FanIn: 4, SmallBytes: 10, FullBytes: 1000}
	for name, test := range map[string]struct{ sizes, want []int64 }{
		"too few":               {[]int64{1, 2, 3, 4}, nil},
		"small ones":            {[]int64{1, 2, 3, 4, 5}, []int64{1, 2, 3, 4}},
		"the smaller tier":      {[]int64{100, 100, 100, 100, 20, 20, 20, 20}, []int64{20, 20, 20, 20}},
		"small ones in between": {[]int64{100, 1, 2, 51, 3}, []int64{100, 1, 2, 51}},
		"half is another tier":  {[]int64{100, 1, 2, 50, 3}, nil},
		"never a full one":      {[]int64{999, 999, 999, 1000, 999}, nil},
		"after a full one":      {[]int64{1000, 999, 999, 999, 999}, []int64{999, 999, 999, 999}},
	} {
		coretest.Equal(t, name, c.choose(sized(test.sizes)), sized(test.want))
	}
}

func TestACollapsedRowsetIsWrittenAgainOnlyWhenThatIsWorthIt(t *testing.T) {
	c := Compaction{SmallBytes: 10, FullBytes: 1000}
	for name, test := range map[string]struct{ sizes, busy, quiet []int64 }{
		"a new one":             {[]int64{5}, []int64{5}, []int64{5}},
		"nothing new":           {[]int64{-5}, nil, nil},
		"caught up":             {[]int64{-100, 60, 40}, []int64{-100, 60, 40}, []int64{-100, 60, 40}},
		"an eighth":             {[]int64{-800, 100}, nil, []int64{-800, 100}},
		"under an eighth":       {[]int64{-800, 99}, nil, []int64{99}},
		"a small one":           {[]int64{-80, 1}, nil, []int64{-80, 1}},
		"between finished ones": {[]int64{-1000, 5, -1000}, []int64{5}, []int64{5}},
		"under three full":      {[]int64{1000, 1000, 999, 1}, []int64{1000, 1000, 999}, []int64{1000, 1000, 999}},
	} {
		coretest.Equal(t, name+", when busy", c.chooseToCollapse(sized(test.sizes), false), sized(test.busy))
		coretest.Equal(t, name+", when quiet", c.chooseToCollapse(sized(test.sizes), true), sized(test.quiet))
	}
}
