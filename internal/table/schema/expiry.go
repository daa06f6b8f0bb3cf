package schema

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/base/problem"
)

// The properties that make rows expire.
const (
	expiryColumnProperty  = "retention_column"
	expirySecondsProperty = "retention_seconds"
	countProperty         = "partition.retention_count"
	dynamicPrefix         = "dynamic_partition."
	startProperty         = dynamicPrefix + "start"
	unitProperty          = dynamicPrefix + "time_unit"
	zoneProperty          = dynamicPrefix + "time_zone"
	weekStartProperty     = dynamicPrefix + "start_day_of_week"
	monthStartProperty    = dynamicPrefix + "start_day_of_month"
	reservedProperty      = dynamicPrefix + "reserved_history_periods"
)

var expiryProperties = []string{
	expiryColumnProperty, expirySecondsProperty, countProperty,
	startProperty, unitProperty, zoneProperty, weekStartProperty, monthStartProperty, reservedProperty,
}

// keepAllPeriods is Doris's default for startProperty.
const keepAllPeriods = math.MinInt32

// Expiry says how much a table keeps. Zero is everything.
//
// It repeats four properties, because the first release stored those without acting on them, and an upgrade must
// delete nothing. Only a statement that sets one of them writes its field here. That release skips the field, and
// drops it at an ALTER, so the stored format's number stays as it is.
type Expiry struct {
	// Column is the ID of the retention_column.
	Column  uint32 `json:"column,omitempty"`
	Seconds int    `json:"seconds,omitempty"`
	// Periods is dynamic_partition.start, without its sign.
	Periods int `json:"periods,omitempty"`
	// Partitions is partition.retention_count.
	Partitions int `json:"partitions,omitempty"`
}

// setExpiry follows the properties that one statement gave, once they are all in the table.
func (e *editor) setExpiry(given map[string]string) error {
	concerned := false
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(expiryProperties, name) && !strings.HasPrefix(name, dynamicPrefix) {
			continue
		}
		concerned = true
		if err := e.setExpiryProperty(name, given[name]); err != nil {
			return err
		}
	}
	if !concerned {
		return nil
	}
	if err := e.checkDynamicValues(given); err != nil {
		return err
	}
	_, idle := e.ExpiryRules(e.values.Zone)
	e.warnings = append(e.warnings, idle...)
	return nil
}

func (e *editor) setExpiryProperty(name, text string) (err error) {
	_, switched := e.Properties[dynamicProperty]
	if strings.HasPrefix(name, dynamicPrefix) && !switched && e.Partitioning != nil && !e.Partitioning.List {
		// As in Doris, the others imply it.
		e.setDynamic(true)
	}
	switch name {
	case expiryColumnProperty:
		err = e.setExpiryColumn(text)
	case expirySecondsProperty:
		e.Expiry.Seconds, err = numberIn(name, text, 0, math.MaxInt32)
		if err == nil && e.Expiry.Seconds > 0 && e.Expiry.Column == 0 {
			// The first release may have stored a name. If that is of no use, the caller warns.
			_ = e.setExpiryColumn(e.Properties[expiryColumnProperty])
		}
	case countProperty:
		e.Expiry.Partitions, err = numberIn(name, text, 0, math.MaxInt32)
	case startProperty:
		err = e.setStart(text)
	}
	return err
}

func (e *editor) setStart(text string) error {
	start, err := numberIn(startProperty, text, keepAllPeriods, -1)
	e.Expiry.Periods = -start
	if start == keepAllPeriods {
		e.Expiry.Periods = 0
	}
	if err != nil && !e.dynamicIsOn() {
		e.warn("%v; it is kept but has no effect", err)
		return nil
	}
	return err
}

func (e *editor) setExpiryColumn(name string) error {
	if name == "" {
		e.Expiry.Column = 0
		return nil
	}
	at, err := e.position(name, expiryColumnProperty)
	if err != nil {
		return err
	}
	column := e.Columns[at]
	if !column.Type.Kind.IsTime() {
		return problem.New(problem.BadSetting, "%s must be a DATE or DATETIME, and column '%s' is %s", expiryColumnProperty, column.Name, column.Type)
	}
	if e.Model == Aggregate && !column.Key {
		return problem.New(problem.BadSetting, "the %s '%s' must be in the AGGREGATE KEY", expiryColumnProperty, column.Name)
	}
	e.Expiry.Column = column.ID
	return nil
}

// checkDynamicValues refuses a wrong value only where rows would expire by it. Elsewhere the first release took it.
func (e *editor) checkDynamicValues(given map[string]string) error {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		err := checkDynamicValue(name, given[name])
		if err != nil && e.Expiry.Periods > 0 && e.dynamicIsOn() {
			return err
		}
		if err != nil {
			e.warn("%v; it is kept but has no effect", err)
		}
	}
	return nil
}

func checkDynamicValue(name, text string) (err error) {
	switch name {
	case unitProperty:
		_, err = oneOf(name, text, "hour", "day", "week", "month", "year")
	case weekStartProperty:
		_, err = numberIn(name, text, 1, 7)
	case monthStartProperty:
		_, err = numberIn(name, text, 1, 28)
	case reservedProperty:
		_, err = parseReserved(text)
	}
	return err
}

func numberIn(property, text string, least, most int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		return 0, problem.New(problem.BadSetting, "%s must be a whole number from %d to %d, not %q", property, least, most, text)
	}
	return n, nil
}

func (t *Table) dynamicIsOn() bool { return t.Properties[dynamicProperty] != "false" }

// forgetExpiryColumn is for DROP COLUMN.
func (e *editor) forgetExpiryColumn(column Column) error {
	if column.ID != e.Expiry.Column {
		return nil
	}
	if e.Expiry.Seconds > 0 {
		return invalid("the %s '%s' cannot be dropped: name another, or set %s to 0 first", expiryColumnProperty, column.Name, expirySecondsProperty)
	}
	e.Expiry.Column = 0
	delete(e.Properties, expiryColumnProperty)
	return nil
}
