package node

import (
	"context"
	"net/url"
	"slices"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/datadir"
	"github.com/carpooldb/carpool/net"
)

// Addresses are a backend's ports, each as HOST:PORT.
type Addresses struct{ Cluster, HTTP, MySQL string }

// encode gives what the catalog stores. It is a URL query, so that ports can be added.
func (a Addresses) encode() string {
	return url.Values{"cluster": {a.Cluster}, "http": {a.HTTP}, "mysql": {a.MySQL}}.Encode()
}

func decodeAddresses(text string) Addresses {
	ports, _ := url.ParseQuery(text) // A port that cannot be read is one that cannot be reached.
	return Addresses{ports.Get("cluster"), ports.Get("http"), ports.Get("mysql")}
}

// Backend is a member of the cluster, as the leader sees it.
type Backend struct {
	ID net.NodeID
	// Addresses are empty in a single process.
	Addresses      Addresses
	Alive, Leaving bool
	// Silence is the time since its last heartbeat.
	Silence time.Duration
	// It takes the loads of the Owned tables, and may still hold some of the Draining ones.
	Owned, Draining []net.TableID
}

var (
	listBackends = newCall("backends", reads, func(l *leader, _ nothing, done func([]Backend, error)) {
		var backends []Backend
		catalog := l.Catalog()
		for _, member := range catalog.Members {
			b := Backend{ID: member.ID, Addresses: decodeAddresses(member.Address), Leaving: member.Leaving}
			b.Silence, b.Alive = l.Silence(b.ID)
			b.Alive = b.Alive || b.ID == datadir.SoleBackend // It lives for as long as its frontend does.
			for i, table := range catalog.Tables {
				if placement := catalog.Placements[i]; slices.Contains(placement.Owners, b.ID) {
					b.Owned = append(b.Owned, table.ID)
				} else if slices.Contains(placement.Draining, b.ID) {
					b.Draining = append(b.Draining, table.ID)
				}
			}
			backends = append(backends, b)
		}
		done(backends, nil)
	})
	decommission = newCommand("decommission", defines, (*leader).Decommission)
	dropBackend  = newCommand("drop-backend", defines, (*leader).DropBackend)
)

// Backends lists the members in order of ID.
func (n *Node) Backends(ctx context.Context) ([]Backend, error) {
	backends, err := listBackends.ask(ctx, n, nothing{})
	return backends, explain(err)
}

// Decommission has a backend commit its loads and give up its tables. It returns once that has begun.
func (n *Node) Decommission(id net.NodeID) error { return n.onBackend(decommission, id) }

// DropBackend stops waiting for a backend's loads.
func (n *Node) DropBackend(id net.NodeID) error { return n.onBackend(dropBackend, id) }

func (n *Node) onBackend(command *call[net.NodeID, nothing], id net.NodeID) error {
	if n.cluster == nil {
		return problem.New(problem.NotSupported, "this server is a single process, and cannot do without its backend")
	}
	return define(n, command, id, problem.New(problem.General, "there is no backend %d", id), nil)
}
