package node

import (
	"fmt"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node/peer"
	"github.com/carpooldb/carpool/net"
)

const maxLabelLength = 128

// CheckLabel says what is wrong with a client's label. An empty one is no label.
func CheckLabel(label string) error {
	if len(label) > maxLabelLength {
		return problem.New(problem.BadValue, "the label has %d bytes, and may have %d", len(label), maxLabelLength)
	}
	for _, c := range label {
		if (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && !strings.ContainsRune("-_:", c) {
			return problem.New(problem.BadValue, "the label holds %q, and may hold only letters, digits and -_:", c)
		}
	}
	if _, generated := peer.ParseGroupLabel(label); generated {
		return problem.New(problem.BadValue, "the label has the form of those that the server makes: choose another")
	}
	return nil
}

// NoteAborted has the label of a refused load read ABORTED for a while. The label stays free.
func (n *Node) NoteAborted(table *Table, label string) {
	if label != "" && len(label) <= maxLabelLength {
		n.loop.run(func() { n.peer.NoteAborted(table.Table, strings.Clone(label)) })
	}
}

// LabelError refuses a load because its label is taken.
type LabelError struct{ Status net.LabelStatus }

func (e *LabelError) Error() string {
	return fmt.Sprintf("Label [%s] has already been used, relate to txn [%d], status [%s].",
		e.Status.Label, e.Status.Txn, StateName(e.Status.State))
}

// JobStatus is FINISHED only if the first load is sure to land: some clients drop their data on it.
func (e *LabelError) JobStatus() string {
	switch e.Status.State {
	case net.LabelAccepted, net.LabelVisible:
		return "FINISHED"
	case net.LabelPrecommitted:
		return "PRECOMMITTED"
	}
	return "RUNNING"
}

// StateName is Doris's name for a label's state.
func StateName(state net.LabelState) string {
	if state == net.LabelRunning || state == net.LabelAccepted {
		return "PREPARE"
	}
	return strings.ToUpper(state.String())
}
