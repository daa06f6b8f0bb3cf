package dialect

import (
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
)

// autoPartitionName is auto_partition_name('list', value, ...) or auto_partition_name('range', unit, time).
func autoPartitionName(t *translator, args []expr) expr {
	switch kind := strings.ToLower(t.constantText(args[0], "The first argument of auto_partition_name")); {
	case kind == "range" && len(args) == 3:
		start := t.apply("date_trunc", []expr{args[2], args[1]})
		return t.apply("date_format", []expr{start, textConstant("p%Y%m%d%H%i%s")})
	case kind != "list":
		fail(problem.BadValue, "auto_partition_name takes 'list' and values, or 'range', a unit and a time")
	}
	var pieces []expr
	for _, arg := range args[1:] {
		pieces = append(pieces, t.coalesce([]expr{t.inGo("list_piece", arg), textConstant(schema.NullPiece)}))
	}
	return t.inGo("list_name", t.apply("concat", pieces))
}
