package peer

import (
	"iter"
	"slices"

	"github.com/carpooldb/carpool/net"
)

// labelPage is a part of a database's labels. New ones shift the pages, so a label may be on two.
type labelPage struct {
	Database net.DatabaseID
	Skip     int
}

const labelsPerPage = 20_000

var (
	listLabels = newCall("labels", reads, func(l *Leader, page labelPage, done func([]net.LabelStatus, error)) {
		l.Labels(page.Database, func(labels iter.Seq[net.LabelStatus], err error) {
			if err != nil {
				done(nil, err)
				return
			}
			var found []net.LabelStatus
			l.env.Do(func() error {
				found = page.of(labels)
				return nil
			}, func(error) { done(found, nil) })
		})
	})
	listClaims = newBackendCall("claims", func(p *Peer, _ Link, database net.DatabaseID) []net.LabelStatus {
		return p.backend.Claims(database)
	})
)

func (p labelPage) of(labels iter.Seq[net.LabelStatus]) (found []net.LabelStatus) {
	for status := range labels {
		if p.Skip > 0 {
			p.Skip--
			continue
		}
		found = append(found, status)
		if len(found) == labelsPerPage {
			break
		}
	}
	return found
}

// Labels lists up to limit of the clients' labels that match, the newest first. match runs outside the core's events.
func (p *Peer) Labels(database net.DatabaseID, match func(string) bool, limit int, done func([]net.LabelStatus, error)) {
	search := &labelSearch{peer: p, match: match, limit: limit, seen: map[string]bool{}, done: done}
	// The backends go first, for the reason given in LabelStatus.
	askHolders(p, database, listClaims, database, func(held [][]net.LabelStatus, err error) {
		if err != nil {
			done(nil, err)
			return
		}
		claims := slices.Concat(held...)
		slices.Reverse(claims)
		search.take(claims, func() { search.read(labelPage{Database: database}) })
	})
}

type labelSearch struct {
	peer     *Peer
	match    func(string) bool
	limit    int
	seen     map[string]bool
	matching []net.LabelStatus
	done     func([]net.LabelStatus, error)
}

func (s *labelSearch) read(page labelPage) {
	listLabels.Ask(s.peer, page, func(decided []net.LabelStatus, err error) {
		s.take(decided, func() {
			if len(decided) < labelsPerPage || len(s.matching) == s.limit {
				s.done(s.matching, err)
				return
			}
			page.Skip += labelsPerPage
			s.read(page)
		})
	})
}

func (s *labelSearch) take(labels []net.LabelStatus, then func()) {
	s.peer.env.Do(func() error {
		for _, status := range labels {
			if len(s.matching) < s.limit && !s.seen[status.Label] && s.match(status.Label) {
				s.matching = append(s.matching, status)
				s.seen[status.Label] = true
			}
		}
		return nil
	}, func(error) { then() })
}
