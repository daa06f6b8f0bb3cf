package peer

import (
	"encoding/binary"
	"encoding/hex"
	"strings"

	"github.com/carpooldb/carpool/net"
)

const (
	groupLabelPrefix = "group_commit_"
	loadLabelPrefix  = "carpool_load_"
)

// GroupID is what a generated label spells out, as two runs of 16 hex digits:
//
//	table (4 bytes) | backend (4) _ epoch (3) | group (5)
//
// The frontend's high-water marks then give its state, so these labels take no memory and never expire.
type GroupID struct {
	Table   net.TableID
	Backend net.NodeID
	Mark    net.Mark
}

const groupBits = 40

// AppendLabel adds the label of a group, or of a load with a transaction of its own.
func (g GroupID) AppendLabel(dst []byte, grouped bool) []byte {
	var raw [16]byte
	binary.BigEndian.PutUint32(raw[0:], uint32(g.Table))
	binary.BigEndian.PutUint32(raw[4:], uint32(g.Backend))
	binary.BigEndian.PutUint64(raw[8:], uint64(g.Mark.Epoch)<<groupBits|g.Mark.Group)
	prefix := loadLabelPrefix
	if grouped {
		prefix = groupLabelPrefix
	}
	dst = hex.AppendEncode(append(dst, prefix...), raw[:8])
	return hex.AppendEncode(append(dst, '_'), raw[8:])
}

// ParseGroupLabel reports whether a label is a generated one.
func ParseGroupLabel(label string) (GroupID, bool) {
	digits, ok := strings.CutPrefix(label, groupLabelPrefix)
	if !ok {
		digits, ok = strings.CutPrefix(label, loadLabelPrefix)
	}
	if !ok || len(digits) != 33 || digits[16] != '_' {
		return GroupID{}, false
	}
	raw, err := hex.DecodeString(digits[:16] + digits[17:])
	if err != nil {
		return GroupID{}, false
	}
	mark := binary.BigEndian.Uint64(raw[8:])
	return GroupID{
		net.TableID(binary.BigEndian.Uint32(raw)), net.NodeID(binary.BigEndian.Uint32(raw[4:])),
		net.Mark{Epoch: uint32(mark >> groupBits), Group: mark & (1<<groupBits - 1)},
	}, true
}
