package node

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/net"
)

const (
	maxLabelLength   = 128
	groupLabelPrefix = "group_commit_"
	loadLabelPrefix  = "carpool_load_"
)

// groupID is what a generated label spells out, as two runs of 16 hex digits:
//
//	table (4 bytes) | backend (4) _ epoch (3) | group (5)
//
// The frontend's high-water marks then give its state, so these labels take no memory and never expire.
type groupID struct {
	table   net.TableID
	backend net.NodeID
	mark    net.Mark
}

const groupBits = 40

func (g groupID) appendLabel(dst []byte, prefix string) []byte {
	var raw [16]byte
	binary.BigEndian.PutUint32(raw[0:], uint32(g.table))
	binary.BigEndian.PutUint32(raw[4:], uint32(g.backend))
	binary.BigEndian.PutUint64(raw[8:], uint64(g.mark.Epoch)<<groupBits|g.mark.Group)
	dst = hex.AppendEncode(append(dst, prefix...), raw[:8])
	return hex.AppendEncode(append(dst, '_'), raw[8:])
}

func parseGroupLabel(label string) (groupID, bool) {
	digits, ok := strings.CutPrefix(label, groupLabelPrefix)
	if !ok {
		digits, ok = strings.CutPrefix(label, loadLabelPrefix)
	}
	if !ok || len(digits) != 33 || digits[16] != '_' {
		return groupID{}, false
	}
	raw, err := hex.DecodeString(digits[:16] + digits[17:])
	if err != nil {
		return groupID{}, false
	}
	mark := binary.BigEndian.Uint64(raw[8:])
	return groupID{
		net.TableID(binary.BigEndian.Uint32(raw)), net.NodeID(binary.BigEndian.Uint32(raw[4:])),
		net.Mark{Epoch: uint32(mark >> groupBits), Group: mark & (1<<groupBits - 1)},
	}, true
}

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
	if _, generated := parseGroupLabel(label); generated {
		return problem.New(problem.BadValue, "the label has the form of those that the server makes: choose another")
	}
	return nil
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
