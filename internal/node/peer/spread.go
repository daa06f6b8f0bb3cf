package peer

import (
	"errors"
	"slices"
)

// watcher is a node that watches this frontend. It is forgotten when its link breaks.
type watcher struct {
	link  Link
	known watchRequest
	// tell is set while its call waits for news.
	tell func(news, error)
}

// spread waits for every watcher to have a version of the catalog.
type spread struct {
	version uint64
	cancel  func()
	done    func()
}

func (p *Peer) serveWatch(link Link, known watchRequest, done func(news, error)) {
	if !p.config.MayLead {
		done(news{}, errors.New("it is a backend"))
		return
	}
	w := p.watcherOn(link)
	w.dismiss()
	w.known = known
	w.tell = done
	p.tellIfNews(w)
	p.endSpreads()
}

func (p *Peer) watcherOn(link Link) *watcher {
	for _, w := range p.watchers {
		if w.link == link {
			return w
		}
	}
	w := &watcher{link: link}
	p.watchers = append(p.watchers, w)
	link.WhenBroken(func() {
		w.dismiss()
		p.watchers = slices.DeleteFunc(p.watchers, func(other *watcher) bool { return other == w })
		p.endSpreads()
	})
	return w
}

// dismiss ends a call that will get no news, so that it no longer counts as being served.
func (w *watcher) dismiss() { w.answer(news{}, errors.New("the watch has ended")) }

func (w *watcher) answer(latest news, err error) {
	tell := w.tell
	if tell != nil {
		w.tell = nil
		tell(latest, err)
	}
}

func (p *Peer) tellWatchers() {
	for _, w := range p.watchers {
		p.tellIfNews(w)
	}
}

func (p *Peer) tellIfNews(w *watcher) {
	var latest news
	if l := p.leader; l != nil {
		latest = news{Term: l.term, Marker: l.storageMark}
		if p.catalog.Version > w.known.CatalogVersion || l.term != w.known.Term {
			latest.Catalog = p.catalog
		}
	}
	if latest.Term != w.known.Term || latest.Catalog != nil {
		w.answer(latest, nil)
	}
}

// spreadCatalog calls done once each node that watches has the present catalog, or must be taken for cut off.
func (p *Peer) spreadCatalog(done func()) {
	s := &spread{version: p.catalog.Version, done: done}
	if p.allWatchersHave(s.version) {
		done()
		return
	}
	p.spreads = append(p.spreads, s)
	s.cancel = p.env.After(p.config.Spread, func() {
		p.spreads = slices.DeleteFunc(p.spreads, func(other *spread) bool { return other == s })
		done() // The change is made, whoever has not heard of it.
	})
}

func (p *Peer) allWatchersHave(version uint64) bool {
	return !slices.ContainsFunc(p.watchers, func(w *watcher) bool { return w.known.CatalogVersion < version })
}

// endSpreads goes from the oldest, since versions only grow.
func (p *Peer) endSpreads() {
	for len(p.spreads) > 0 && p.allWatchersHave(p.spreads[0].version) {
		s := p.spreads[0]
		p.spreads = p.spreads[1:]
		s.cancel()
		s.done()
	}
}
