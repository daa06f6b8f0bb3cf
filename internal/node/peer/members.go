package peer

import (
	"net/url"
	"slices"
	"time"

	"github.com/carpooldb/carpool/net"
)

// Addresses are a backend's ports, each as HOST:PORT.
type Addresses struct{ Cluster, HTTP, MySQL string }

// Encode gives what the catalog stores. It is a URL query, so that ports can be added.
func (a Addresses) Encode() string {
	return url.Values{"cluster": {a.Cluster}, "http": {a.HTTP}, "mysql": {a.MySQL}}.Encode()
}

func decodeAddresses(text string) Addresses {
	ports, _ := url.ParseQuery(text) // A port that cannot be read is one that cannot be reached.
	return Addresses{ports.Get("cluster"), ports.Get("http"), ports.Get("mysql")}
}

// Member is a backend of the cluster, as the leader sees it.
type Member struct {
	ID net.NodeID
	// Addresses are empty in a single process.
	Addresses      Addresses
	Alive, Leaving bool
	// Silence is the time since its last heartbeat.
	Silence time.Duration
	// It takes the loads of the Owned tables, and may still hold some of the Draining ones.
	Owned, Draining []net.TableID
}

// ListMembers gives them in order of ID.
var ListMembers = newCall("backends", reads, func(l *Leader, _ Nothing, done func([]Member, error)) {
	var members []Member
	for _, listed := range l.Catalog().Members {
		members = append(members, l.describe(listed))
	}
	done(members, nil)
})

func (l *Leader) describe(listed net.Member) Member {
	m := Member{ID: listed.ID, Addresses: decodeAddresses(listed.Address), Leaving: listed.Leaving}
	m.Silence, m.Alive = l.Silence(m.ID)
	if m.ID == l.peer.id {
		m.Alive = true // A single process's lives for as long as its frontend does.
	}
	catalog := l.Catalog()
	for i, table := range catalog.Tables {
		placement := catalog.Placements[i]
		if slices.Contains(placement.Owners, m.ID) {
			m.Owned = append(m.Owned, table.ID)
		} else if slices.Contains(placement.Draining, m.ID) {
			m.Draining = append(m.Draining, table.ID)
		}
	}
	return m
}
