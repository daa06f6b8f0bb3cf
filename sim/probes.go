package sim

import "github.com/carpooldb/carpool/core"

// ProbeNames lists the branches that a long search must reach, or it proves nothing about them.
func ProbeNames() []string {
	names := []string{
		"client vanished", "stream abandoned", "resend found its label finished", "table dropped",
		"two-phase load visible", "two-phase load aborted", "crash before a node was up", "damage detected",
		"power cut lost data", "power cut kept unsynced data", "power cut tore a file", "power cut reordered writes",
		"power cut brought a file back", reuseProbe, "commit with followers", "leader deposed", "election lost", "update landed late",
		"read of a truncated version", "read under an earlier definition", "read of part of a rowset", "time found within a rowset",
		"start refused without its WAL", "start without a drained WAL", "shutdown failed to drain", "WAL given up", "damage salvaged",
		"load given up", "salvage interrupted", "backup taken", "backup broke off", "backup pruned", "backup refused a damaged rowset",
		"backup asked again for a damaged file", "damaged backup refused", "backup restored", "restore run again",
		"load forwarded", "pin lapsed", "database dropped", "backend dropped", "label found accepted", "label found visible",
		"group found accepted", "collapse of later rows", "rows deleted", "dead rows purged", "mask renumbered", "expiry held back",
		"restore cut a rowset", "table restored to an earlier version",
		"table dropped on a full disk",
	}
	for kind := range core.EventKinds {
		names = append(names, kind.String())
	}
	for _, reason := range []string{
		"interval", "bytes", "labels", "flush", "a waiting writer", "memory pressure", "wal pressure", "its only load", "a load with its own transaction",
	} {
		names = append(names, sealProbe+reason)
	}
	for _, reason := range []string{"wal_full", "disk_short", "wal_failed", "load_too_large"} {
		names = append(names, fallbackProbe+reason)
	}
	return names
}

const (
	sealProbe     = "sealed by "
	reuseProbe    = "segment written over a spare"
	fallbackProbe = "fell back for "
)

func (w *world) probeEvent(event core.Event) {
	w.probe(event.Kind.String())
	switch event.Kind {
	case core.GroupSealed:
		w.probe(sealProbe + event.Detail)
	case core.LoadFellBack:
		w.probe(fallbackProbe + event.Detail)
	}
}
