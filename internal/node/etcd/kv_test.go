//go:build cluster

package etcd_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
	"github.com/carpooldb/carpool/internal/node/etcd"
)

func plainClient(t *testing.T, server *etcdtest.Server) *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{server.Endpoint}, Logger: zap.NewNop()})
	check(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func expect(t *testing.T, kv log.KV, wantTerm, wantFloor uint64, wantKeys ...uint64) {
	t.Helper()
	term, floor, err := kv.Head()
	check(t, err)
	var keys []uint64
	for from := uint64(0); ; from = keys[len(keys)-1] + 1 {
		page, err := kv.Scan(from)
		if check(t, err); len(page) == 0 {
			break
		}
		for _, pair := range page {
			keys = append(keys, pair.Key)
		}
	}
	if term != wantTerm || floor != wantFloor || !slices.Equal(keys, wantKeys) {
		t.Fatalf("got term %d, floor %d, keys %v; want %d, %d, %v", term, floor, keys, wantTerm, wantFloor, wantKeys)
	}
}

func put(term, key uint64, value []byte) log.Update {
	return log.Update{IfTerm: term, Put: log.Pair{Key: key, Value: value}}
}

func TestKV(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	plain := plainClient(t, server)

	t.Run("an update needs the term and a lower floor", func(t *testing.T) {
		kv := open(t, settings(t, server))
		expect(t, kv, 0, 0)
		apply(t, kv, log.Update{IfTerm: 1, SetTerm: 2}, false)
		apply(t, kv, log.Update{SetTerm: 1}, true)
		apply(t, kv, log.Update{SetTerm: 1}, false)
		for _, key := range []uint64{100, 9, 10, 2} {
			apply(t, kv, put(1, key, nil), true)
		}
		apply(t, kv, put(2, 3, nil), false)
		apply(t, kv, log.Update{IfTerm: 2, SetFloor: 50}, false)
		expect(t, kv, 1, 0, 2, 9, 10, 100)
		apply(t, kv, log.Update{IfTerm: 1, SetFloor: 9}, true)
		apply(t, kv, log.Update{IfTerm: 1, SetFloor: 9, SetTerm: 7}, false)
		apply(t, kv, log.Update{IfTerm: 1, SetFloor: 8}, false)
		expect(t, kv, 1, 9, 9, 10, 100)
		apply(t, kv, log.Update{IfTerm: 1, SetFloor: 10, SetTerm: 2, DeleteFrom: 100}, true)
		expect(t, kv, 2, 10, 10)

		neighbour := settings(t, server)
		neighbour.Prefix += "2"
		expect(t, open(t, neighbour), 0, 0)
	})

	t.Run("a scan is paged and crosses gaps", func(t *testing.T) {
		kv := open(t, settings(t, server))
		var keys []uint64
		for i := range uint64(50) {
			keys = append(keys, 1+i+i/40<<40)
			apply(t, kv, put(0, keys[i], []byte("x")), true)
		}
		if page, err := kv.Scan(0); err != nil || len(page) >= 40 {
			t.Errorf("the first page has %d pairs, %v", len(page), err)
		}
		expect(t, kv, 0, 0, keys...)
	})

	t.Run("a value may exceed the request limit", func(t *testing.T) {
		kv := open(t, settings(t, server))
		for i, size := range []int{etcd.PieceBytes, etcd.PieceBytes + 1, 3 * etcd.PieceBytes} {
			key, value := uint64(i+1), bytes.Repeat([]byte("carpool"), size)[:size]
			apply(t, kv, put(1, key, value), false)
			apply(t, kv, put(0, key, value), true)
			if page, err := kv.Scan(key); err != nil || len(page) != 1 || !bytes.Equal(page[0].Value, value) {
				t.Fatalf("%d bytes did not read back: %v", size, err)
			}
		}
		apply(t, kv, log.Update{SetFloor: 3, DeleteFrom: 3}, true)
		left, err := plain.Get(t.Context(), "/"+t.Name(), clientv3.WithPrefix(), clientv3.WithCountOnly())
		if check(t, err); left.Count != 1 {
			t.Errorf("%d keys are left, want only the floor", left.Count)
		}
	})

	t.Run("truncation compacts unless etcd is shared", func(t *testing.T) {
		for i, shared := range []bool{true, false} {
			config := settings(t, server)
			config.Shared = shared
			before, err := plain.Put(t.Context(), "other", "")
			check(t, err)
			apply(t, open(t, config), log.Update{SetFloor: uint64(i + 1)}, true)
			_, err = plain.Get(t.Context(), "other", clientv3.WithRev(before.Header.Revision))
			if errors.Is(err, rpctypes.ErrCompacted) == shared {
				t.Errorf("shared %v: reading history gave %v", shared, err)
			}
		}
	})

	t.Run("a newer format is refused by name", func(t *testing.T) {
		kv := open(t, settings(t, server))
		for key, value := range map[string]string{"/head/term": "v2:1", "/log/00000000000000000001": "\x07new"} {
			_, err := plain.Put(t.Context(), "/"+t.Name()+key, value)
			check(t, err)
		}
		if _, _, err := kv.Head(); err == nil || !strings.Contains(err.Error(), "v2:") {
			t.Errorf("Head gave %v", err)
		}
		if _, err := kv.Scan(1); err == nil || !strings.Contains(err.Error(), "format 0x07") {
			t.Errorf("Scan gave %v", err)
		}
	})

	t.Run("a request to a dead etcd times out", func(t *testing.T) {
		server.Kill()
		config := settings(t, server)
		config.Timeout = 100 * time.Millisecond
		if _, _, err := open(t, config).Head(); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), server.Endpoint) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAFullEtcdIsNamedAndRecovers(t *testing.T) {
	t.Parallel()
	config := settings(t, etcdtest.Start(t, "--quota-backend-bytes=4194304"))
	owner := open(t, config)
	config.Shared = true
	guest := open(t, config)
	// Each value replaces the last, so only history fills the quota.
	update := put(0, 1, make([]byte, 256<<10))
	var err error
	for i := 0; i < 1000 && err == nil; i++ {
		_, err = guest.Apply(update)
	}
	for _, kv := range []log.KV{guest, guest, owner} {
		expect(t, kv, 0, 0, 1)
		if _, err := kv.Apply(update); !errors.Is(err, etcd.ErrNoSpace) {
			t.Fatalf("got %v", err)
		}
	}
	apply(t, owner, put(0, 2, update.Put.Value), true)
	expect(t, owner, 0, 0, 1, 2)
}

func TestAUserLogsInWithTheRightPasswordOnly(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t, "--bcrypt-cost=4")
	plain := plainClient(t, server)
	_, added := plain.UserAdd(t.Context(), "root", "secret")
	_, granted := plain.UserGrantRole(t.Context(), "root", "root")
	_, enabled := plain.AuthEnable(t.Context())
	check(t, errors.Join(added, granted, enabled))
	config := settings(t, server)
	config.User, config.Password = "root", "mistyped"
	if _, err := etcd.Open(config); !errors.Is(err, rpctypes.ErrAuthFailed) {
		t.Errorf("got %v", err)
	}
	config.Password = "secret"
	kv := open(t, config)
	apply(t, kv, log.Update{SetTerm: 1}, true)
	// A restart forgets the tokens.
	server.Kill()
	server.Restart()
	expect(t, kv, 1, 0)
}
