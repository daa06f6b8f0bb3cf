// Package wire holds the bodies that pass between the nodes of two processes, by net.Link.Call. The core never
// sees them, and they are not safe to repeat. The names of the types and of their fields are the protocol.
package wire

import (
	"encoding/gob"
	"reflect"

	"github.com/carpooldb/carpool/net"
)

// netBody makes a struct that embeds it a net.Body. The name is unexported, so gob does not send the field.
type netBody interface{ net.Body }

func init() {
	for _, body := range []netBody{&Call{}, &Returned{}, &Forward{}, &Forwarded{}} {
		gob.RegisterName(reflect.TypeOf(body).Elem().Name(), body)
	}
}

// Call asks for a method to be run. Package peer defines the methods and their payloads.
type Call struct {
	netBody
	Method  string
	Payload []byte
}

// Returned answers Call.
type Returned struct {
	netBody
	Payload []byte
	Failure *Failure
}

// Failure is an error on the wire. Package peer defines Kind and Code.
type Failure struct {
	Kind, Code int
	Message    string
}

// Forward hands a load to its table's owner.
type Forward struct {
	netBody
	// Backend is the one that is meant. Another may have its address by now.
	Backend net.NodeID
	Table   net.TableID
	// Revision is the one that the rows were encoded for.
	Revision uint64
	Mode     uint8
	Label    string
	TwoPhase bool
	Block    net.Block
	Rowset   *net.Rowset
}

// Forwarded answers Forward. The load was refused if there is a Holder of its label, or a Failure.
type Forwarded struct {
	netBody
	Txn                net.TxnID
	Mark               net.Mark
	Grouped, Committed bool
	Fallback           string
	Holder             *net.LabelStatus
	Failure            *Failure
}

// Weight is what the body counts for in a link's queue.
func (c *Call) Weight() int { return len(c.Payload) }

// Weight is what the body counts for in a link's queue.
func (r *Returned) Weight() int { return len(r.Payload) }

// Weight is what the body counts for in a link's queue.
func (f *Forward) Weight() int { return len(f.Block.Data) }
