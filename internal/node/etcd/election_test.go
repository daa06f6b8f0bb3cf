//go:build cluster

package etcd_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/node/etcd"
)

func campaign(t *testing.T, client *etcd.Client, address string) <-chan *etcd.Leadership {
	won := make(chan *etcd.Leadership, 1)
	go func() {
		if leadership, err := client.Campaign(t.Context(), address); err == nil {
			won <- leadership
		}
	}()
	return won
}

func expectLeader(t *testing.T, server *etcdtest.Server, want string) {
	t.Helper()
	reply, err := plainClient(t, server).Get(t.Context(), "/"+t.Name()+"/leader")
	if check(t, err); len(reply.Kvs) != 1 || string(reply.Kvs[0].Value) != want {
		t.Fatalf("the leader is %v, want %q", reply.Kvs, want)
	}
}

func TestLeadershipPassesOnResignationAndOnSilence(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	a, b := open(t, settings(t, server)), open(t, settings(t, server))
	first := receive(t, campaign(t, a, "a"))
	expectLeader(t, server, "a")

	// Longer than a lease, so the leader has had to renew it.
	brief, cancel := context.WithTimeout(t.Context(), 4*time.Second)
	defer cancel()
	if _, err := b.Campaign(brief, "b"); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a second candidate got %v", err)
	}

	waiting := campaign(t, b, "b")
	check(t, first.Resign())
	receive(t, first.Lost())
	second := receive(t, waiting)
	check(t, first.Resign())
	expectLeader(t, server, "b")

	waiting = campaign(t, a, "a")
	check(t, b.Close())
	silent := time.Now()
	receive(t, second.Lost())
	third := receive(t, waiting)
	t.Logf("a silent leader was replaced after %v", time.Since(silent))

	_, err := plainClient(t, server).Delete(t.Context(), "/"+t.Name()+"/leader")
	check(t, err)
	receive(t, third.Lost())
}

func TestTheElectionOutlastsARestartAndCompaction(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	client := open(t, settings(t, server))
	first := receive(t, campaign(t, client, "a"))
	expectLeader(t, server, "a")
	apply(t, client, log.Update{SetFloor: 1}, true)
	apply(t, client, log.Update{SetFloor: 2}, true)

	server.Kill()
	receive(t, first.Lost())
	waiting := campaign(t, client, "b")
	server.Restart()
	second := receive(t, waiting)
	expectLeader(t, server, "b")
	check(t, client.Close())
	receive(t, second.Lost())
}
