package etcd

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// ErrNoSpace means that etcd takes no writes until it has room again.
var ErrNoSpace = errors.New("its database has reached its quota (NOSPACE); if this lasts, raise --quota-backend-bytes, " +
	"or run etcdctl compact and etcdctl defrag, and then etcdctl alarm disarm")

const (
	// A member answers nothing while it defragments, so that must not be done over and over.
	reclaimInterval = 10 * time.Second
	reclaimTimeout  = time.Minute
)

// compact drops etcd's history before a revision. Without that, deleted keys would take room for ever.
func (c *Client) compact(ctx context.Context, revision int64, options ...clientv3.CompactOption) error {
	if _, err := c.etcd.Compact(ctx, revision, options...); !errors.Is(err, rpctypes.ErrCompacted) {
		return err
	}
	return nil
}

func (c *Client) compactAfterTruncation(revision int64) {
	if c.config.Shared {
		return
	}
	ctx, cancel := context.WithTimeout(c.etcd.Ctx(), c.config.Timeout)
	defer cancel()
	if err := c.compact(ctx, revision); err != nil {
		c.config.Logger.Warn("cannot compact etcd's history", "error", err)
	}
}

// reclaim tries to bring a full etcd back into service.
func (c *Client) reclaim(ctx context.Context) {
	if c.config.Shared || !c.reclaiming.TryLock() {
		return
	}
	defer c.reclaiming.Unlock()
	if time.Since(c.reclaimedAt) < reclaimInterval {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, reclaimTimeout)
	defer cancel()
	if err := c.shrinkAndDisarm(ctx); err != nil {
		c.config.Logger.Error("etcd is full, and reclaiming its space failed", "error", err)
	} else {
		c.config.Logger.Warn("etcd was full: compacted and defragmented it, and cleared its alarm")
	}
	c.reclaimedAt = time.Now()
}

func (c *Client) shrinkAndDisarm(ctx context.Context) error {
	now, err := c.etcd.Get(ctx, c.termKey())
	if err != nil {
		return err
	}
	if err := c.compact(ctx, now.Header.Revision, clientv3.WithCompactPhysical()); err != nil {
		return err
	}
	// A member that is down must not keep the others from shrinking. One that is still full raises the alarm again.
	var failures error
	for _, endpoint := range c.config.Endpoints {
		share, cancel := context.WithTimeout(ctx, reclaimTimeout/time.Duration(len(c.config.Endpoints)+1))
		_, err := c.etcd.Defragment(share, endpoint)
		cancel()
		failures = errors.Join(failures, err)
	}
	alarms, err := c.etcd.AlarmList(ctx)
	if err != nil {
		return errors.Join(failures, err)
	}
	for _, alarm := range alarms.Alarms {
		if alarm.Alarm == etcdserverpb.AlarmType_NOSPACE {
			_, err := c.etcd.AlarmDisarm(ctx, (*clientv3.AlarmMember)(alarm))
			failures = errors.Join(failures, err)
		}
	}
	return failures
}
