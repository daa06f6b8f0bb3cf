package e2e

import (
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/carpooldb/carpool/internal/check/daemontest"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

const clusterToken = "cluster_token=a token for the tests"

// member is a node of a test's cluster. It keeps its ports through restarts.
type member struct {
	*Server
	// client stays valid through restarts too.
	client testclient.Client
	// address is how other nodes name it.
	address string
	// toFrontends is on its links to the frontends, fromPeers on a backend's own port, and toEtcd on a frontend's way to etcd.
	toFrontends, fromPeers, toEtcd cable
}

type testCluster struct {
	frontends, backends, all []*member
}

// startCluster puts a proxy on every link. Without etcd, which is an address, there can be one frontend.
func startCluster(t *testing.T, frontends, backends int, etcd string, settings ...string) *testCluster {
	t.Helper()
	c := &testCluster{}
	for ports := range slices.Chunk(daemontest.Addresses(t, 3*(frontends+backends)), 3) {
		m := &member{address: ports[0], client: testclient.New(ports[1], ports[2], "")}
		m.Server = New(t, append([]string{clusterToken, "cluster_addr=" + ports[0], "mysql_addr=" + ports[1], "http_addr=" + ports[2]}, settings...)...)
		c.all = append(c.all, m)
	}
	c.frontends, c.backends = c.all[:frontends], c.all[frontends:]
	for i, m := range c.all {
		var proxies []string
		for _, frontend := range c.frontends {
			proxies = append(proxies, m.toFrontends.proxy(t, frontend.address))
		}
		m.Settings = append(m.Settings, "cluster_frontends="+strings.Join(proxies, ","))
		if i >= frontends {
			m.address = m.fromPeers.proxy(t, m.address)
			m.Settings = append(m.Settings, "role=backend", "advertise_cluster_addr="+m.address)
		} else if m.Settings = append(m.Settings, "role=frontend"); etcd != "" {
			m.Settings = append(m.Settings, "etcd_endpoints="+m.toEtcd.proxy(t, etcd))
		}
		m.Launch(t)
	}
	for _, m := range c.all {
		if err := m.Await(t); err != nil {
			t.Fatal(err)
		}
	}
	return c
}

// The columns of SHOW BACKENDS that tests read.
const (
	backendID       = 0
	backendAddress  = 5
	backendTables   = 8
	backendDraining = 9
)

// owner waits until a table has an owner, and returns the first that the given node knows of.
func (c *testCluster) owner(t *testing.T, asked *member, table string) (owner *member) {
	t.Helper()
	testclient.Eventually(t, "an owner of "+table, func() bool {
		for _, row := range asked.client.Exec(t, "SHOW BACKENDS") {
			if slices.Contains(strings.Split(row[backendTables], ", "), table) {
				owner = c.backends[slices.IndexFunc(c.backends, func(m *member) bool { return m.address == row[backendAddress] })]
				break
			}
		}
		return owner != nil
	})
	return owner
}

// cable carries connections. While it is cut they stay open and silent, and what was sent arrives late.
type cable struct{ cut sync.RWMutex }

func (c *cable) sever() (mend func()) {
	c.cut.Lock()
	return sync.OnceFunc(c.cut.Unlock)
}

// proxy returns a loopback address that leads to target.
func (c *cable) proxy(t *testing.T, target string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			callee, err := net.Dial("tcp", target)
			if err != nil {
				caller.Close()
				continue
			}
			go c.carry(caller, callee)
			go c.carry(callee, caller)
		}
	}()
	return listener.Addr().String()
}

func (c *cable) carry(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		length, err := from.Read(buffer)
		c.cut.RLock()
		arrived := buffer[:length]
		c.cut.RUnlock()
		if _, writeErr := to.Write(arrived); err != nil || writeErr != nil {
			return
		}
	}
}
