package peer

import (
	"cmp"

	"github.com/carpooldb/carpool/net"
)

// NoteAborted has the label of a refused load read ABORTED for a while. The label stays free.
func (p *Peer) NoteAborted(table *net.Table, label string) {
	r := &p.aborted
	if r.newer == nil || len(r.newer) >= recentLabelCount {
		r.older = r.newer
		r.newer = map[recentLabel]net.TableID{}
	}
	r.newer[recentLabel{table.Database, label}] = table.ID
}

// recentLabels remembers at least the newest recentLabelCount labels, in two generations.
type recentLabels struct{ newer, older map[recentLabel]net.TableID }

type recentLabel struct {
	database net.DatabaseID
	label    string
}

const recentLabelCount = 10_000

func (r *recentLabels) status(database net.DatabaseID, label string) net.LabelStatus {
	key := recentLabel{database, label}
	if table := cmp.Or(r.newer[key], r.older[key]); table != 0 {
		return net.LabelStatus{Label: label, State: net.LabelAborted, Table: table}
	}
	return net.LabelStatus{Label: label}
}
