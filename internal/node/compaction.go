package node

import (
	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/internal/base/background"
	"github.com/carpooldb/carpool/net"
)

// yieldingStore has compaction give way to writers. Folding does not: it is short, and commits may wait for it.
type yieldingStore struct{ core.Store }

func (s yieldingStore) Rewrite(name, maskName string, table *net.Table, parts []core.Part, past core.Past, horizon uint64) (rewritten net.Rowset, mask *core.Mask, err error) {
	err = background.Merges.Run(func() (err error) {
		rewritten, mask, err = s.Store.(core.Rewriter).Rewrite(name, maskName, table, parts, past, horizon)
		return err
	})
	return rewritten, mask, err
}

func (s yieldingStore) Merge(name string, table *net.Table, parts []core.Part, past core.Past) (merged net.Rowset, err error) {
	if parts[0].Rowset == nil {
		return s.Store.Merge(name, table, parts, past)
	}
	err = background.Merges.Run(func() (err error) {
		merged, err = s.Store.Merge(name, table, parts, past)
		return err
	})
	return merged, err
}
