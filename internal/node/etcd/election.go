package etcd

import (
	"context"
	"errors"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// The election only says who should try to lead. Two processes may both believe that they do, and then the
// log's term fences the older one.

const (
	// leaseSeconds is how long a silent leader keeps its place. etcd takes up to half a second more to notice.
	leaseSeconds = 3
	// A watch can stall, or miss a change to compaction, so it only hastens a read that is due anyway.
	rereadInterval = 2 * time.Second
	retryPause     = 200 * time.Millisecond
)

var errClosed = errors.New("the etcd client is closed")

func (c *Client) leaderKey() string { return c.config.Prefix + "leader" }

// whileOpen returns a context that also ends when the client is closed.
func (c *Client) whileOpen(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(c.etcd.Ctx(), func() { cancel(errClosed) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

func pause(ctx context.Context) {
	select {
	case <-time.After(retryPause):
	case <-ctx.Done():
	}
}

// awaitLeader shows done the leader's lease, or NoLease, at each change and now and then, until it returns true or ctx ends.
func (c *Client) awaitLeader(ctx context.Context, done func(clientv3.LeaseID) bool) {
	for failing := false; ctx.Err() == nil; {
		reply, err := c.get(ctx, c.leaderKey())
		if err != nil && !failing && ctx.Err() == nil {
			c.config.Logger.Warn("cannot read who leads; trying on", "error", err)
		}
		if failing = err != nil; failing {
			pause(ctx)
			continue
		}
		present := clientv3.NoLease
		if len(reply.Kvs) > 0 {
			present = clientv3.LeaseID(reply.Kvs[0].Lease)
		}
		if done(present) {
			return
		}
		watch, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), rereadInterval)
		if change := <-c.etcd.Watch(watch, c.leaderKey(), clientv3.WithRev(reply.Header.Revision+1)); len(change.Events) == 0 {
			pause(watch)
		}
		cancel()
	}
}

// Leadership is one spell as leader.
type Leadership struct {
	client *Client
	lease  clientv3.LeaseID
	held   context.Context
	end    context.CancelFunc
}

// Campaign waits until this process leads, under an address for operators to see. It outlasts etcd's
// failures, and fails only when ctx ends or the client is closed. The leadership does not end with ctx.
func (c *Client) Campaign(ctx context.Context, address string) (*Leadership, error) {
	if address == "" {
		return nil, errors.New("a candidate for leader needs an address")
	}
	ctx, cancel := c.whileOpen(ctx)
	defer cancel()
	for warned := false; ; pause(ctx) {
		if c.awaitLeader(ctx, func(present clientv3.LeaseID) bool { return present == clientv3.NoLease }); ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		leadership, err := c.claim(ctx, address)
		if leadership != nil {
			return leadership, nil
		}
		if err != nil && !warned && ctx.Err() == nil {
			warned = true
			c.config.Logger.Warn("cannot stand for leader; trying on", "error", err)
		}
	}
}

// claim takes the place if it is free, and returns nil if not.
func (c *Client) claim(ctx context.Context, address string) (*Leadership, error) {
	lease, err := call(ctx, c, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return c.etcd.Grant(ctx, leaseSeconds)
	})
	if err != nil {
		return nil, err
	}
	// On any failure the lease is left to run out, and takes the key with it.
	free := clientv3.Compare(clientv3.Version(c.leaderKey()), "=", 0)
	reply, err := c.transact(ctx, free, clientv3.OpPut(c.leaderKey(), address, clientv3.WithLease(lease.ID)))
	if err != nil || !reply.Succeeded {
		return nil, err
	}
	l := &Leadership{client: c, lease: lease.ID}
	l.held, l.end = context.WithCancel(c.etcd.Ctx())
	renewals, err := c.etcd.KeepAlive(l.held, lease.ID)
	if err != nil {
		l.end()
		return nil, err
	}
	go func() {
		defer l.end()
		for range renewals {
		}
	}()
	go func() {
		defer l.end()
		c.awaitLeader(l.held, func(present clientv3.LeaseID) bool { return present != l.lease })
	}()
	return l, nil
}

// Lost is closed once this process should stop leading: its lease could not be renewed in time, its key is
// gone, or it has resigned.
func (l *Leadership) Lost() <-chan struct{} { return l.held.Done() }

// Resign lets another process lead at once. If it fails, the place is free when the lease runs out.
func (l *Leadership) Resign() error {
	l.end()
	c := l.client
	own := clientv3.Compare(clientv3.LeaseValue(c.leaderKey()), "=", l.lease)
	_, err := c.transact(c.etcd.Ctx(), own, clientv3.OpDelete(c.leaderKey()))
	return err
}
