package dialect

import (
	"math"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

// AsOf names a past state of a table: by Time if that is not nil, or else by Version.
type AsOf struct {
	Version uint64
	Time    *time.Time
}

// asOfClause is FOR VERSION AS OF or FOR TIME AS OF.
type asOfClause struct {
	byTime bool
	point  *node
}

func (p *parser) asOf() *asOfClause {
	byTime := p.Accept("FOR", "TIME") || p.Accept("FOR", "TIMESTAMP")
	if !byTime && !p.Accept("FOR", "VERSION") {
		return nil
	}
	p.Expect("AS", "OF")
	return &asOfClause{byTime, p.expression()}
}

// asOf returns nil for the present.
func (t *translator) asOf(clause *asOfClause) *AsOf {
	if clause == nil {
		return nil
	}
	point := t.expression(clause.point, &scope{clause: "AS OF"})
	switch {
	case t.unbound && (point.constant == nil || point.constant.Kind == value.Null):
		return nil // The statement is only being described.
	case !clause.byTime:
		return &AsOf{Version: uint64(t.constantInteger(point, "The version after AS OF", 0, math.MaxInt64))}
	case point.constant == nil || point.constant.Kind == value.Null:
		fail(problem.BadValue, "The time after AS OF must be a constant, such as '2024-02-29 10:30:00'")
	}
	zone := t.session.Now.Location()
	text, err := value.Canonical(schema.Type{Kind: schema.DateTime, Scale: schema.MaxDateTimeScale}, *point.constant, time.UTC)
	check(err)
	// A time that carries an offset lands elsewhere in another zone. One that does not is the session's.
	other, _ := value.Canonical(schema.Type{Kind: schema.DateTime, Scale: schema.MaxDateTimeScale}, *point.constant, time.FixedZone("", 3600))
	if other != text {
		zone = time.UTC
	}
	at, err := time.ParseInLocation(time.DateTime, text, zone)
	check(err)
	return &AsOf{Time: new(at.In(t.session.Now.Location()))}
}
