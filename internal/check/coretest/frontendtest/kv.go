// Package frontendtest sets up a frontend for tests, and a remote log in memory. It stands apart from coretest so that
// the tests inside those packages can use that.
package frontendtest

import (
	"maps"
	"slices"

	"github.com/carpooldb/carpool/core/log"
)

// KV is a log.KV. Its zero value is ready.
type KV struct {
	Values map[uint64][]byte
	// Before, if set, hears of each call. With an error the call does nothing.
	Before func() error

	term, floor uint64
}

func (kv *KV) call() error {
	if kv.Before == nil {
		return nil
	}
	return kv.Before()
}

// Head implements log.KV, as do the methods below.
func (kv *KV) Head() (term, floor uint64, err error) {
	if err := kv.call(); err != nil {
		return 0, 0, err
	}
	return kv.term, kv.floor, nil
}

func (kv *KV) Scan(from uint64) ([]log.Pair, error) {
	if err := kv.call(); err != nil {
		return nil, err
	}
	for _, key := range slices.Sorted(maps.Keys(kv.Values)) {
		if key >= from {
			return []log.Pair{{Key: key, Value: kv.Values[key]}}, nil
		}
	}
	return nil, nil
}

func (kv *KV) Apply(update log.Update) (bool, error) {
	if err := kv.call(); err != nil {
		return false, err
	}
	if update.IfTerm != kv.term || update.SetFloor != 0 && update.SetFloor <= kv.floor {
		return false, nil
	}
	kv.term = max(kv.term, update.SetTerm)
	kv.floor = max(kv.floor, update.SetFloor)
	maps.DeleteFunc(kv.Values, func(key uint64, _ []byte) bool {
		return key < update.SetFloor || update.DeleteFrom != 0 && key >= update.DeleteFrom
	})
	if kv.Values == nil {
		kv.Values = map[uint64][]byte{}
	}
	if update.Put.Key != 0 {
		kv.Values[update.Put.Key] = update.Put.Value
	}
	return true, nil
}
