package dialect

import (
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

type nodeKind uint8

const (
	literalNode  nodeKind = iota // value; typ, for a typed literal
	paramNode                    // value
	nameNode                     // path
	starNode                     // path, the qualifier
	variableNode                 // name
	operatorNode                 // name, args
	callNode                     // name, args, distinct, order, separator, over
	castNode                     // args[0], typ, name
	subqueryNode                 // query; name is "", "exists", or an operator and its quantifier, with args[0]
	intervalNode                 // args[0], and the unit in name
	lambdaNode                   // the parameter in path, args[0]
)

// node is an expression. The comments on the kinds say which fields each one uses.
type node struct {
	kind      nodeKind
	name      string
	path      []string
	args      []*node
	value     value.Value
	typ       schema.Type
	query     *query
	distinct  bool
	order     []orderItem
	separator *node
	over      *window
	depth     int
}

type orderItem struct {
	key                    *node
	descending, nullsFirst bool
}

type window struct {
	// base names a window of the WINDOW clause that this one adds to.
	base      string
	partition []*node
	order     []orderItem
	// frame is ROWS or RANGE, with one bound or two.
	frame  string
	bounds []frameBound
}

type frameBound struct {
	offset *node
	words  string
}

// query is a single SELECT in core, or else operands joined by set operators.
type query struct {
	with          []commonTable
	recursive     bool
	core          *selectCore
	operands      []*query
	operators     []string
	order         []orderItem
	limit, offset *node
}

type commonTable struct {
	name    string
	columns []string
	query   *query
}

type selectCore struct {
	distinct      bool
	items         []selectItem
	from          *tableRef
	where, having *node
	// grouping is "", ROLLUP, CUBE or GROUPING SETS. Only the last has more than one set.
	grouping string
	groups   [][]*node
	windows  map[string]*window
}

type selectItem struct {
	node *node
	name string
}

// tableRef is a named table, a subquery, a table function, a join, or a lateral view of left.
type tableRef struct {
	database, name string
	asOf           *asOfClause
	query          *query
	function       *node
	alias          string
	columns        []string

	left, right *tableRef
	join        string
	natural     bool
	on          *node
	using       []string
}
