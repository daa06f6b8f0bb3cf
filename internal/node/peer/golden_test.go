package peer

import (
	"errors"
	"testing"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/check/golden"
	"github.com/carpooldb/carpool/internal/node/wire"
)

func checkMethod[Request, Reply any](samples *golden.Samples, m method[Request, Reply]) {
	checkPayload[Request](samples, m.name+" request", handlers[m.name].request)
	checkPayload[Reply](samples, m.name+" reply", handlers[m.name].reply)
}

func checkPayload[T any](samples *golden.Samples, name string, c codec) {
	golden.Check(samples, golden.Message[T]{
		Name:   name,
		Encode: func(value T) ([]byte, error) { return c.encode(value) },
		Decode: func(encoded []byte) (T, error) {
			value, err := c.decode(encoded)
			return value.(T), err
		},
	})
}

func TestMethodsMatchTheirGoldenBytes(t *testing.T) {
	samples := golden.Open(t)
	checkMethod(samples, ListMembers.remote)
	checkMethod(samples, Decommission.remote)
	checkMethod(samples, DropBackend.remote)
	checkMethod(samples, takeImage.remote)
	checkMethod(samples, ReadImage.remote)
	checkMethod(samples, CreateDatabase.remote)
	checkMethod(samples, DropDatabase.remote)
	checkMethod(samples, CreateTable.remote)
	checkMethod(samples, TruncateTable.remote)
	checkMethod(samples, DropTable.remote)
	checkMethod(samples, AlterTable.remote)
	checkMethod(samples, SetAccounts.remote)
	checkMethod(samples, Flush.remote)
	checkMethod(samples, takeHistories.remote)
	checkMethod(samples, AwaitVersion.remote)
	checkMethod(samples, renewPin.remote)
	checkMethod(samples, releasePin.remote)
	checkMethod(samples, takeSnapshot.remote)
	checkMethod(samples, labelStatus.remote)
	checkMethod(samples, TxnStatus.remote)
	checkMethod(samples, Decide.remote)
	checkMethod(samples, listHolders.remote)
	checkMethod(samples, listLabels.remote)
	checkMethod(samples, findClaim.remote)
	checkMethod(samples, listClaims.remote)
	checkMethod(samples, nameRowset.remote)
	checkMethod(samples, watchFrontend)
	checkMethod(samples, abandonRowset.remote)
	checkMethod(samples, beginDeletion.remote)
	checkMethod(samples, CommitDeletion.remote)
	checkMethod(samples, ReadClock.remote)
	checkMethod(samples, AcceptClock.remote)
	checkMethod(samples, ForgetClock.remote)
	checkMethod(samples, Measure.remote)
	checkMethod(samples, Shortage.remote)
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
