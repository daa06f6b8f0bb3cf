package peer

import (
	"errors"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/net"
)

// A load that is too large for memory is written by the node that took it, under a name from its table's owner. The
// owner keeps the sweep away from that name until the load is submitted or abandoned, or the writer's link breaks.

var (
	nameRowset = newBackendCall("name-rowset", func(p *Peer, link Link, table net.TableID) string {
		name := p.backend.NewRowsetName(table)
		if link != nil {
			p.lent[name] = link.WhenBroken(func() { p.abandonHere(name) })
		}
		return name
	})
	abandonRowset = newBackendCall("abandon-rowset", func(p *Peer, _ Link, name string) Nothing {
		p.abandonHere(name)
		return Nothing{}
	})
)

func (p *Peer) abandonHere(name string) {
	p.takeNameBack(name)
	p.backend.AbandonRowset(name)
}

func (p *Peer) takeNameBack(name string) {
	if stopWatching := p.lent[name]; stopWatching != nil {
		stopWatching()
		delete(p.lent, name)
	}
}

// NewRowsetName names the rowset of a load. It must then be given to Submit, or to AbandonRowset.
func (p *Peer) NewRowsetName(table net.TableID, done func(string, error)) {
	toOwner(p, table, "", func(owner net.NodeID, done func(string, error)) {
		nameRowset.ask(p, owner, table, func(name string, err error) {
			if errors.Is(err, core.ErrUnknown) {
				err = core.ErrNotOwner // No row has gone anywhere, and a name that is lost costs nothing.
			}
			done(name, err)
		})
	}, done)
}

// AbandonRowset removes a rowset that no backend has taken. If that fails, the sweep finds it.
func (p *Peer) AbandonRowset(name string) {
	origin, _ := core.ParseRowsetName(name)
	abandonRowset.ask(p, origin.Node, name, ignore)
	p.env.Do(func() error { return p.config.Store.Remove(name) }, func(error) {})
}
