package peer

import (
	"errors"
	"math"

	"github.com/carpooldb/carpool/net"
)

// Every node keeps one call to each frontend open, which returns when that frontend has news. So it learns who
// leads, and keeps its replica of the catalog. Its next call tells the leader that the news has arrived.
// This is the node's side, and spread.go the frontend's.

type watchRequest struct{ Term, CatalogVersion uint64 }

type news struct {
	// Term is 0 from a standby, which says no more.
	Term    uint64
	Catalog *net.Catalog
	// Marker is the leader's storage mark.
	Marker string
}

var watchFrontend = newMethod("watch", (*Peer).serveWatch)

// watch follows one frontend for as long as the process runs.
type watch struct {
	peer    *Peer
	address string
	link    Link
	// term is the one in which the frontend says that it leads, or 0.
	term     uint64
	reported bool
}

// linkToLeader is nil if no frontend claims to lead. A deposed one may not know yet, so the highest term counts.
func (p *Peer) linkToLeader() (link Link) {
	var highest uint64
	for _, w := range p.watches {
		if w.term > highest {
			highest = w.term
			link = w.link
		}
	}
	return link
}

func (w *watch) dial() {
	w.peer.config.Network.Dial(w.address, func(link Link, err error) {
		if err != nil {
			w.lose(err)
			return
		}
		w.link = link
		w.ask(math.MaxUint64) // No frontend has this term, so the first answer comes at once.
	})
}

func (w *watch) ask(knownTerm uint64) {
	p := w.peer
	known := watchRequest{Term: knownTerm}
	if p.catalog != nil {
		known.CatalogVersion = p.catalog.Version
	}
	watchFrontend.askOver(w.link, known, func(latest news, err error) {
		switch {
		case err != nil:
			w.lose(err)
		case latest.Term == 0 || latest.Term == knownTerm:
			w.take(latest)
		default:
			w.takeNewLeader(latest)
		}
	})
}

func (w *watch) takeNewLeader(latest news) {
	w.peer.checkStorage(latest.Marker, func(err error) {
		if err != nil {
			w.lose(err)
			return
		}
		w.peer.config.Noticed(Notice{Kind: LeaderFound, Address: w.address, Term: latest.Term})
		w.take(latest)
	})
}

func (w *watch) take(latest news) {
	p := w.peer
	w.term = latest.Term
	w.reported = false
	if latest.Catalog != nil {
		p.takeCatalog(latest.Catalog)
		if p.backend != nil {
			p.backend.Receive(net.Message{To: p.id, Body: &net.CatalogChanged{Catalog: latest.Catalog}})
		}
	}
	w.ask(latest.Term)
}

func (w *watch) lose(err error) {
	p := w.peer
	w.term = 0
	if errors.Is(err, net.ErrRefused) || errors.Is(err, errForeignStorage) {
		p.config.Noticed(Notice{Kind: Refused, Address: w.address, Err: err})
	}
	if !w.reported {
		w.reported = true
		p.config.Noticed(Notice{Kind: OutOfReach, Address: w.address, Err: err})
	}
	p.env.After(p.config.Pause, w.dial)
}
