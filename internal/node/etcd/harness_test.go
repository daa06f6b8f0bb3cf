//go:build cluster

package etcd_test

import (
	"testing"
	"time"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/node/etcd"
)

const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func settings(t *testing.T, server *etcdtest.Server) etcd.Config {
	return etcd.Config{Endpoints: []string{server.Endpoint}, Prefix: "/" + t.Name(), Timeout: 20 * time.Second}
}

func open(t *testing.T, config etcd.Config) *etcd.Client {
	t.Helper()
	client, err := etcd.Open(config)
	check(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func apply(t *testing.T, kv log.KV, update log.Update, want bool) {
	t.Helper()
	if applied, err := kv.Apply(update); err != nil || applied != want {
		update.Put.Value = nil
		t.Fatalf("%+v: got %v, %v, want %v", update, applied, err, want)
	}
}

func receive[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}
