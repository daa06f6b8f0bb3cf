package frontendtest

import (
	"testing"
	"time"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/coretest"
)

// Config is for tests of what is built on a frontend. They meet none of its limits, and no background work.
func Config(kv *KV, store core.Store) frontend.Config {
	const plenty = 1 << 30
	return frontend.Config{
		Driver: log.Remote(kv, 1), Log: log.Options{SettleDelay: time.Hour, RetryDelay: time.Second, Window: 1, BatchBytes: plenty},
		MaxEntryBytes: plenty, Checkpoints: core.Dir(coretest.NewDisk(), "/meta"), Store: store,
		RetryInterval: time.Second, FlushSends: 1, SilenceLimit: time.Hour, BalanceInterval: time.Hour,
		LabelKeep: time.Hour, LabelLimit: plenty, PrecommitLimit: plenty, CheckpointBytes: plenty, CheckpointAge: time.Hour,
		FoldBytes: plenty, InlineLimit: plenty, ExpiryInterval: time.Second,
		Compaction: frontend.Compaction{MinRowsets: plenty, MaxRowsets: plenty, FanIn: 2, FullBytes: plenty},
	}
}

// Start returns a frontend that runs.
func Start(t testing.TB, env *coretest.Env, config frontend.Config) *frontend.Frontend {
	f := frontend.New(env, config)
	f.Start(func(err error) { coretest.Equal(t, "the frontend's start", err, nil) })
	env.Run(0)
	return f
}
