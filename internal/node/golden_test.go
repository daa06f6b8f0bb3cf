package node

import (
	"errors"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/golden"
	"github.com/carpooldb/carpool/internal/node/wire"
)

func checkMethod[Request, Reply any](samples *golden.Samples, m method[Request, Reply], unsentInReply ...string) {
	golden.Check(samples, golden.Message[Request]{Name: m.name + " request", Encode: encode[Request], Decode: decode[Request]})
	golden.Check(samples, golden.Message[Reply]{Name: m.name + " reply", Encode: encode[Reply], Decode: decode[Reply], Unsent: unsentInReply})
}

func TestMethodsMatchTheirGoldenBytes(t *testing.T) {
	samples := golden.Open(t)
	checkMethod(samples, listBackends.remote)
	checkMethod(samples, decommission.remote)
	checkMethod(samples, dropBackend.remote)
	checkMethod(samples, takeImage.remote)
	checkMethod(samples, readImage.remote)
	checkMethod(samples, createDatabase.remote)
	checkMethod(samples, dropDatabase.remote)
	checkMethod(samples, createTable.remote)
	checkMethod(samples, truncateTable.remote)
	checkMethod(samples, dropTable.remote)
	checkMethod(samples, alterTable.remote)
	checkMethod(samples, setAccounts.remote)
	checkMethod(samples, flush.remote)
	checkMethod(samples, takeHistories.remote)
	checkMethod(samples, awaitVersion.remote)
	checkMethod(samples, renewPin.remote)
	checkMethod(samples, releasePin.remote)
	checkMethod(samples, takeSnapshot.remote)
	checkMethod(samples, labelStatus.remote)
	checkMethod(samples, txnStatus.remote)
	checkMethod(samples, decideLoad.remote)
	checkMethod(samples, listHolders.remote)
	checkMethod(samples, listLabels.remote)
	checkMethod(samples, findClaim.method)
	checkMethod(samples, listClaims.method)
	checkMethod(samples, nameRowset.method)
	checkMethod(samples, watchFrontend)
	// The node that asks fills in these two, from its own catalog and backend.
	checkMethod(samples, measure.remote, ".Tables[].Table", ".Tables[].Pending")
	for name := range handlers {
		if !samples.Checked(name + " request") {
			t.Errorf("%s is a method, but this test does not list it", name)
		}
	}
}

func TestErrorKindsKeepTheirNumbers(t *testing.T) {
	numbered := map[int]error{
		1: core.ErrUnknown, 2: errNotLeader, 3: core.ErrNotOwner, 4: core.ErrUnavailable, 5: core.ErrNotFound,
		6: core.ErrExists, 7: core.ErrTooLarge, 8: core.ErrChanged,
	}
	if len(errorKinds) != len(numbered) {
		t.Errorf("there are %d kinds of error, and this test lists %d", len(errorKinds), len(numbered))
	}
	for number, kind := range numbered {
		if sent := failureOf(kind).Kind; sent != number {
			t.Errorf("%q is sent as %d, and was released as %d", kind, sent, number)
		}
		if !errors.Is(errorOf(&wire.Failure{Kind: number}), kind) {
			t.Errorf("%d is no longer received as %q", number, kind)
		}
	}
}
