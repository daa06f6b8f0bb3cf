package server

import (
	"context"
	"net"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/node/account"
)

// The addresses here are only judged. Nothing is bound.
func TestOnlyLoopbackIsAllowedUntilRootHasAPassword(t *testing.T) {
	n, err := node.Open(node.DefaultConfig(t.TempDir()))
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close(context.Background())
	accounts, err := openAccounts(n, "")
	if err != nil {
		t.Fatal(err)
	}
	loopback := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
	if err := guardExposure(accounts, loopback, &net.TCPAddr{IP: net.IPv6loopback}); err != nil {
		t.Error(err)
	}
	for _, ip := range []net.IP{nil, net.IPv4zero, net.IPv6unspecified, net.IPv4(192, 0, 2, 1)} {
		if err := guardExposure(accounts, loopback, &net.TCPAddr{IP: ip}); err == nil || !strings.Contains(err.Error(), "root has no password") {
			t.Errorf("%v: got %v", ip, err)
		}
	}

	if accounts, err = openAccounts(n, "secret"); err != nil {
		t.Fatal(err)
	}
	if err := guardExposure(accounts, loopback, &net.TCPAddr{}); err != nil {
		t.Error(err)
	}
	if err := accounts.SetPassword(account.Root, ""); err == nil {
		t.Error("root's password was removed from an exposed server")
	}
}
