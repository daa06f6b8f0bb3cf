package scalar

import (
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// partitionFunctions are the two steps from a tuple to the name of its automatic list partition.
var partitionFunctions = map[string]*Function{
	"list_piece": ofText(schema.ListPiece),
	"list_name":  ofText(schema.ListName),
}

func ofText(change func(string) string) *Function {
	return total("s>s", func(a []value.Value) value.Value {
		return value.Value{Kind: value.Text, Bytes: []byte(change(string(a[0].Bytes)))}
	})
}
