package dialect

import (
	"math"
	"strings"

	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/schema"
)

const microsPerDay = 86_400e6

// timeUnit is a number of microseconds or else of months.
type timeUnit struct{ micros, months int64 }

var timeUnits = map[string]timeUnit{
	"microsecond": {micros: 1}, "millisecond": {micros: 1e3}, "second": {micros: 1e6}, "minute": {micros: 60e6},
	"hour": {micros: 3600e6}, "day": {micros: microsPerDay}, "week": {micros: 7 * microsPerDay},
	"month": {months: 1}, "quarter": {months: 3}, "year": {months: 12},
}

func unitOf(name string) timeUnit {
	unit, known := timeUnits[name]
	if !known {
		unsupported("The unit of time '" + name + "'")
	}
	return unit
}

// intervalFunctions take an INTERVAL, and tell whether they subtract it.
var intervalFunctions = map[string]bool{"date_add": false, "adddate": false, "date_sub": true, "subdate": true}

func timeFunctions() map[string]builder {
	all := map[string]builder{
		"now current_timestamp localtime localtimestamp sysdate/0,1": now(false),

		"utc_timestamp/0,1":      now(true),
		"utc_date/0":             defined("date(utc_timestamp())"),
		"curdate current_date/0": defined("date(now())"),
		"curtime current_time/0": defined("time(now())"),
		"date to_date datev2/1":  defined("CAST(a AS DATE)"),
		"timestamp/1":            timestamp,
		"time/1":                 defined("date_format(a, '%T')"),
		"date_format/2":          inGo("date_format"),
		"str_to_date/2":          strToDate,
		"unix_timestamp/0":       defined("unix_timestamp(now())"),
		"unix_timestamp/1":       unixTimestamp,
		"unix_timestamp/2":       defined("unix_timestamp(str_to_date(a, b))"),
		"from_unixtime/1":        fromUnixTime,
		"from_unixtime/2":        defined("date_format(from_unixtime(a), b)"),
		"from_second/1":          returning(dateTimeType(0), defined("go_from_unix(CAST(a AS BIGINT), 1000000, zone)")),
		"from_millisecond/1":     returning(dateTimeType(3), defined("go_from_unix(CAST(a AS BIGINT), 1000, zone)")),
		"from_microsecond/1":     defined("go_from_unix(CAST(a AS BIGINT), 1, zone)"),
		"convert_tz/3":           convertZone,
		"date_add adddate/2":     defined("a + INTERVAL b DAY"),
		"date_sub subdate/2":     defined("a - INTERVAL b DAY"),
		"add_months/2":           defined("a + INTERVAL b MONTH"),
		"datediff/2":             native("dd>n", "$1 - $2"),
		"date_trunc/2":           dateTrunc,
		"last_day/1":             native("d>d", "last_day($1)"),
		"to_monday/1":            native("d>d", "date_trunc('week', $1)"),
		"to_days/1":              defined("datediff(a, '1970-01-01') + 719528"),
		"from_days/1":            defined("'1970-01-01' + INTERVAL a - 719528 DAY"),
		"makedate/2":             defined("if(b > 0, date(concat(lpad(a, 4, '0'), '-01-01')) + INTERVAL b - 1 DAY, NULL)"),
		"dayofmonth/1":           defined("day(a)"),
		"dayofweek/1":            native("t>n", "dayofweek($1) + 1"),
		"weekday/1":              native("t>n", "isodow($1) - 1"),
		"microsecond/1":          native("t>n", "microsecond($1) % 1000000"),
		"year_month/1":           defined("year(a) * 100 + month(a)"),
		"dayname/1":              defined("date_format(a, '%W')"),
		"monthname/1":            defined("date_format(a, '%M')"),
		"week/1":                 defined("week(a, 0)"),
		"week/2":                 inGo("week"),
		"weekofyear/1":           defined("week(a, 3)"),
		"yearweek/1":             defined("yearweek(a, 0)"),
		"yearweek/2":             inGo("yearweek"),
		"timestampadd/3": func(t *translator, args []expr) expr {
			return t.addTime(args[2], args[1], t.constantText(args[0], "The unit"), false)
		},
		"timestampdiff/3": func(t *translator, args []expr) expr {
			return t.timeBetween(args[1], args[2], t.constantText(args[0], "The unit"))
		},
	}
	for name := range words("year quarter month day dayofyear") {
		all[name+"/1"] = native("t>n", name+"($1)")
	}
	for name := range words("hour minute second") {
		all[name+"/1"] = clockPart(name)
	}
	for unit := range timeUnits {
		all[unit+"s_add/2"] = func(t *translator, args []expr) expr { return t.addTime(args[0], args[1], unit, false) }
		all[unit+"s_sub/2"] = func(t *translator, args []expr) expr { return t.addTime(args[0], args[1], unit, true) }
		all[unit+"s_diff/2"] = func(t *translator, args []expr) expr { return t.timeBetween(args[1], args[0], unit) }
	}
	return all
}

// clockPart also reads a text that holds only a time of day, since that is what stands in for TIME here.
func clockPart(name string) builder {
	part, ofText := native("t>n", name+"($1)"), defined("ifnull(go_to_datetime(a, zone), go_to_datetime(concat('2000-01-01 ', a), zone))")
	return func(t *translator, args []expr) expr {
		if args[0].typ.Kind.IsText() {
			args[0] = ofText(t, args)
		}
		return part(t, args)
	}
}

func now(utc bool) builder {
	return func(t *translator, args []expr) expr {
		t.ReadsClock = true
		instant, scale := t.session.Now, int64(0)
		if utc {
			instant = instant.UTC()
		}
		if len(args) > 0 {
			scale = t.constantInteger(args[0], "The digits of a second", 0, schema.MaxDateTimeScale)
		}
		v := scalar.Wall(instant)
		v.Int -= v.Int % int64(math.Pow10(schema.MaxDateTimeScale-int(scale)))
		return constantOf(v, dateTimeType(int(scale)))
	}
}

func timestamp(t *translator, args []expr) expr {
	e := t.time(args[0])
	return t.convert(e, dateTimeType(e.typ.Scale))
}

// addTime keeps a DATE a DATE if it adds whole days.
func (t *translator) addTime(start, count expr, unitName string, subtract bool) expr {
	start = t.time(start)
	unit, result := unitOf(unitName), start.typ
	if count = t.number(count); unitName == "second" && !count.typ.Kind.IsInteger() {
		if count.typ.Kind == schema.Decimal {
			result.Scale = max(result.Scale, min(count.typ.Scale, schema.MaxDateTimeScale))
		} else if count.constant == nil || count.constant.Float != math.Trunc(count.constant.Float) {
			result.Scale = schema.MaxDateTimeScale
		}
		count, unit = t.arithmetic("*", count, integerConstant(unit.micros)), timeUnit{micros: 1}
	} else if unit.months == 0 && unit.micros < 1e6 {
		result.Scale = max(result.Scale, schema.MaxDateTimeScale-int(math.Round(math.Log10(float64(unit.micros)))))
	}
	if unit.micros%microsPerDay != 0 {
		result.Kind = schema.DateTime
	}
	if count = t.convert(count, bigIntType); subtract {
		count = t.arithmetic("-", integerConstant(0), count)
	}
	if unit.months > 0 {
		return t.convert(t.inGo("add_months", start, count, integerConstant(unit.months)), result)
	}
	return t.convert(t.inGo("add_micros", start, count, integerConstant(unit.micros)), result)
}

// timeBetween counts whole units, where DuckDB's date_diff counts the boundaries crossed.
func (t *translator) timeBetween(from, to expr, unitName string) expr {
	unit := unitOf(unitName)
	if unit.months > 0 {
		return t.arithmetic("div", t.inGo("months_between", from, to), integerConstant(unit.months))
	}
	return native("tti>i", "(epoch_us($2) - epoch_us($1)) // $3")(t, []expr{from, to, integerConstant(unit.micros)})
}

// dateTrunc takes the unit last, as Doris does, or first.
func dateTrunc(t *translator, args []expr) expr {
	if first := args[0].constant; first != nil && timeUnits[strings.ToLower(string(first.Bytes))] != (timeUnit{}) {
		args[0], args[1] = args[1], args[0]
	}
	unit, e := strings.ToLower(t.constantText(args[1], "The unit of date_trunc")), t.time(args[0])
	unitOf(unit)
	if !args[0].typ.Kind.IsTime() {
		e = t.convert(e, dateTimeType(e.typ.Scale))
		if timeUnits[unit].months > 0 || timeUnits[unit].micros >= 1e6 {
			e.typ.Scale = 0
		}
	}
	return cast("date_trunc('"+unit+"', "+e.sql+")", e.typ)
}

// strToDate's type follows a constant format: a DATE if it has no time of day.
func strToDate(t *translator, args []expr) expr {
	e := t.inGo("str_to_date", args...)
	if args[1].constant == nil {
		return e
	}
	result, format := dateType, scalar.PercentFormat(args[1].constant.Bytes)
	for i := 0; i+1 < len(format); i++ {
		if format[i] != '%' {
			continue
		}
		if i++; format[i] == 'f' {
			return e
		} else if strings.IndexByte("HkhIlisSTr", format[i]) >= 0 {
			result = dateTimeType(0)
		}
	}
	return t.convert(e, result)
}

func unixTimestamp(t *translator, args []expr) expr {
	e := t.time(args[0])
	micros := t.inGo("to_unix", e, t.zone())
	if e.typ.Scale == 0 || args[0].constant == nil && !args[0].typ.Kind.IsTime() {
		return t.arithmetic("div", micros, integerConstant(1e6))
	}
	return cast(cast(micros.sql, decimalType(19, 0)).sql+" * 0.000001", decimalType(12, e.typ.Scale))
}

// fromUnixTime keeps the fraction of a DECIMAL, as MySQL does, and cuts that of any other type, as Doris does.
func fromUnixTime(t *translator, args []expr) expr {
	seconds, unit := args[0], int64(1e6)
	scale := 0
	if seconds.typ.Kind == schema.Decimal {
		scale = min(seconds.typ.Scale, schema.MaxDateTimeScale)
		seconds, unit = t.arithmetic("*", seconds, integerConstant(unit)), 1
	}
	return relabel(t.inGo("from_unix", t.explicitCast(seconds, bigIntType, ""), integerConstant(unit), t.zone()), dateTimeType(scale))
}

func convertZone(t *translator, args []expr) expr {
	e := t.time(args[0])
	return relabel(t.inGo("convert_tz", e, args[1], args[2]), dateTimeType(e.typ.Scale))
}
