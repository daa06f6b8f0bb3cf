package schema

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/net"
)

// The table properties that have an effect.
const (
	ModeProperty      = "group_commit_mode"
	IntervalProperty  = "group_commit_interval_ms"
	BytesProperty     = "group_commit_data_bytes"
	AdaptiveProperty  = "group_commit_adaptive"
	RetentionProperty = "history_retention_seconds"
	BackendsProperty  = "group_commit_backends"
	IcebergProperty   = "iceberg"

	sequenceProperty     = "function_column.sequence_col"
	sequenceTypeProperty = "function_column.sequence_type"
	dynamicProperty      = "dynamic_partition.enable"
)

const (
	defaultIntervalMillis = 10_000
	defaultGroupBytes     = 64 << 20
)

// Grouping returns when the table's open group is sealed, by its properties or their defaults.
func (t *Table) Grouping() net.Grouping {
	return net.Grouping{
		Interval: time.Duration(t.number(IntervalProperty, defaultIntervalMillis)) * time.Millisecond,
		Bytes:    t.number(BytesProperty, defaultGroupBytes),
		Adaptive: !strings.EqualFold(t.Properties[AdaptiveProperty], "false"),
		Backends: int(t.number(BackendsProperty, 0)),
	}
}

// Retention returns how long a replaced version stays readable.
func (t *Table) Retention() time.Duration {
	if seconds, err := strconv.ParseInt(t.Properties[RetentionProperty], 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	return time.Hour
}

// Iceberg reports whether the table is to be published as an Iceberg table.
func (t *Table) Iceberg() bool { return t.Properties[IcebergProperty] == "true" }

func (t *Table) number(property string, otherwise int64) int64 {
	if n, err := strconv.ParseInt(t.Properties[property], 10, 64); err == nil && n > 0 {
		return n
	}
	return otherwise
}

// SetProperties adds or replaces properties. Their names are in lower case.
type SetProperties map[string]string

func (c SetProperties) apply(e *editor) error {
	for _, name := range []string{sequenceProperty, sequenceTypeProperty} {
		if _, given := c[name]; given {
			return problem.New(problem.NotSupported, "changing %s after CREATE TABLE is not supported", name)
		}
	}
	return e.setProperties(c)
}

func (e *editor) setProperties(properties map[string]string) error {
	var idle []string
	for _, name := range slices.Sorted(maps.Keys(properties)) {
		text := properties[name]
		var err error
		switch name {
		case ModeProperty:
			text, err = oneOf(name, text, "off_mode", "sync_mode", "async_mode")
		case AdaptiveProperty, IcebergProperty:
			text, err = oneOf(name, text, "true", "false")
		case IntervalProperty, BytesProperty, BackendsProperty:
			if n, bad := strconv.ParseInt(text, 10, 32); bad != nil || n < 1 {
				err = problem.New(problem.BadSetting, "%s must be a whole number from 1 to %d, not %q", name, math.MaxInt32, text)
			}
		case RetentionProperty:
			if n, bad := strconv.ParseInt(text, 10, 32); bad != nil || n < 0 {
				err = problem.New(problem.BadSetting, "%s must be a whole number from 0 to %d, not %q", name, math.MaxInt32, text)
			}
		case dynamicProperty:
			if text, err = oneOf(name, text, "true", "false"); err == nil {
				e.setDynamic(text == "true")
			}
		case sequenceProperty, sequenceTypeProperty:
		default:
			if strings.HasPrefix(name, "group_commit") || strings.HasPrefix(name, "history_") || strings.HasPrefix(name, "function_column.") {
				// Most likely a misspelling of one that matters.
				return problem.New(problem.BadSetting, "unknown property %q; those with an effect are %s", name, strings.Join(
					[]string{ModeProperty, IntervalProperty, BytesProperty, AdaptiveProperty, BackendsProperty, RetentionProperty, IcebergProperty, sequenceProperty, sequenceTypeProperty}, ", "))
			}
			if !slices.Contains(expiryProperties, name) {
				idle = append(idle, name)
			}
		}
		if err != nil {
			return err
		}
		if e.Properties == nil {
			e.Properties = map[string]string{}
		}
		e.Properties[name] = text
	}
	if len(idle) > 0 {
		e.warn("these properties are kept but have no effect: %s", strings.Join(idle, ", "))
	}
	return e.setExpiry(properties)
}

func (e *editor) setDynamic(enabled bool) {
	switch p := e.Partitioning; {
	case p == nil:
		e.warn("%s has no effect on a table without PARTITION BY", dynamicProperty)
	case enabled && !p.Auto:
		p.Auto, p.Dynamic = true, true
	case !enabled && p.Dynamic:
		p.Auto, p.Dynamic = false, false
		e.warn("the table now takes only rows that fit its %d declared partitions", len(p.Partitions))
	}
}

func oneOf(property, text string, choices ...string) (string, error) {
	if lower := strings.ToLower(text); slices.Contains(choices, lower) {
		return lower, nil
	}
	return "", problem.New(problem.BadSetting, "%s must be one of %s, not %q", property, strings.Join(choices, ", "), text)
}

// SequenceTypeText returns the type that properties give to a hidden sequence column, as SQL, if they do.
func SequenceTypeText(properties map[string]string) (string, bool) {
	text, given := properties[sequenceTypeProperty]
	return text, given
}
