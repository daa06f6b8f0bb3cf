package peer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/wire"
)

var errNotLeader = fmt.Errorf("%w: no frontend is leading", core.ErrUnavailable)

// errorKinds are the causes that survive the way to another node. An error takes the first that fits. Their
// places are part of the protocol, so new ones go at the end.
var errorKinds = []error{
	core.ErrUnknown, errNotLeader, core.ErrNotOwner, core.ErrUnavailable, core.ErrNotFound, core.ErrExists,
	core.ErrTooLarge, core.ErrChanged,
}

func failureOf(err error) *wire.Failure {
	if err == nil {
		return nil
	}
	place := slices.IndexFunc(errorKinds, func(kind error) bool { return errors.Is(err, kind) })
	return &wire.Failure{Kind: place + 1, Code: int(problem.CodeOf(err)), Message: err.Error()}
}

func errorOf(failure *wire.Failure) error {
	err := &problem.Error{Code: problem.Code(failure.Code), Message: failure.Message}
	if failure.Kind > 0 && failure.Kind <= len(errorKinds) {
		err.Cause = errorKinds[failure.Kind-1]
	}
	return err
}
