package node

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/node/peer"
)

// These keep each request within etcd's default limit of 1.5 MiB.
const (
	remoteWindow      = 8
	remoteEntryBytes  = 512 << 10
	remoteInlineBytes = 256 << 10
	remoteGroupLabels = 2048
)

func (m *membership) startFrontend(ctx context.Context) error {
	if m.Log != nil {
		m.running.Go(m.serveTerms)
		return nil
	}
	err := m.node.startOwnFrontend(ctx)
	if err == nil {
		m.Logger.Info("this frontend leads", "term", 1)
	}
	return err
}

func (m *membership) serveTerms() {
	for {
		err := m.serveTerm()
		if m.open.Err() != nil {
			return
		}
		m.Logger.Warn("this frontend does not lead, and stands by", "error", err)
		select {
		case <-time.After(retryInterval):
		case <-m.open.Done():
			return
		}
	}
}

// termKV notes the term that its frontend has taken.
type termKV struct {
	log.KV
	term atomic.Uint64
}

func (kv *termKV) Apply(update log.Update) (bool, error) {
	applied, err := kv.KV.Apply(update)
	if applied && update.SetTerm != 0 {
		kv.term.Store(update.SetTerm)
	}
	return applied, err
}

var errOfficeLost = errors.New("it has lost its lease in etcd")

// serveTerm runs one instance of the frontend, as a standby and then as the leader, and returns why it ended.
// The election only says when to take the log over: it is the log's own fence that keeps two leaders apart.
func (m *membership) serveTerm() error {
	n, kv := m.node, &termKV{KV: m.Log}
	config := n.frontendConfig()
	config.Driver, config.Shared, config.Checkpoints = log.Remote(kv, remoteWindow), true, m.files
	config.Log.Name, config.Log.Window = "etcd", remoteWindow
	config.Log.BatchBytes, config.MaxEntryBytes = remoteEntryBytes, remoteEntryBytes
	office, leave := context.WithCancelCause(m.open)
	defer leave(nil)
	var l *peer.Leader
	n.loop.run(func() {
		l = n.peer.NewLeader(config, leave)
		l.Follow()
	})
	lost, resign, err := m.Campaign(m.open)
	if err != nil {
		n.loop.run(l.Retire)
		return err
	}
	defer resign()
	defer n.loop.run(l.Retire)
	go func() {
		select {
		case <-lost:
			leave(errOfficeLost)
		case <-office.Done():
		}
	}()
	err = n.loop.await(office, func(done func(error)) { l.TakeOffice(kv.term.Load, done) })
	if err != nil {
		return err
	}
	m.Logger.Info("this frontend leads", "term", kv.term.Load())
	<-office.Done()
	return context.Cause(office)
}
