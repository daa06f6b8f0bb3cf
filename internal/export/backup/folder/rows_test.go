package folder

import (
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

func TestAPartIsCutForAnyTruncatedLaterOrDeadRow(t *testing.T) {
	view := frontend.View{Truncated: 2, Version: 5}
	for name, c := range map[string]struct {
		part core.Part
		want bool
	}{
		"just the view's rows": {core.Part{FirstVersion: 3, Version: 5}, false},
		"a truncated row":      {core.Part{FirstVersion: 2, Version: 5}, true},
		"a later row":          {core.Part{FirstVersion: 3, Version: 6}, true},
		"a row dead by then":   {core.Part{FirstVersion: 3, Version: 4, Masks: []core.Mask{{FirstVersion: 5}}}, true},
		"a row that died late": {core.Part{FirstVersion: 3, Version: 4, Masks: []core.Mask{{FirstVersion: 6}}}, false},
	} {
		coretest.Equal(t, name, hasOtherRows(c.part, view), c.want)
	}
}
