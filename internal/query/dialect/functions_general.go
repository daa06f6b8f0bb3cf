package dialect

import (
	"strconv"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/query/scalar"
	"github.com/carpooldb/carpool/internal/table/value"
)

func generalFunctions() map[string]builder {
	return map[string]builder{
		"if/3":         (*translator).choose,
		"coalesce/1+":  (*translator).coalesce,
		"ifnull nvl/2": (*translator).coalesce,
		"nullif/2":     defined("if(a = b, NULL, a)"),
		"isnull/1":     defined("a IS NULL"),
		"greatest/1+":  extreme("greatest"),
		"least/1+":     extreme("least"),
		"uuid/0":       native(">s", "uuid()"),
		"version/0":    defined("@@version"),
		"sleep/1":      sleep,
		"database schema current_database/0": func(t *translator, _ []expr) expr {
			if t.session.Database == "" {
				return constantOf(value.Value{}, stringType)
			}
			return textConstant(t.session.Database)
		},
		"user current_user session_user system_user/0": func(t *translator, _ []expr) expr {
			return textConstant("'" + t.session.User + "'@'%'")
		},
		"connection_id/0": func(t *translator, _ []expr) expr {
			return constantOf(scalar.Int(int64(t.session.ConnectionID)), bigIntType)
		},
		"current_catalog/0":      defined("'internal'"),
		"auto_partition_name/2+": autoPartitionName,
		// No column is AUTO_INCREMENT, and MySQL answers 0 until one is filled.
		"last_insert_id/0": defined("0"),
	}
}

func (t *translator) coalesce(args []expr) expr {
	args, common := t.unify(args)
	return expr{sql: "coalesce(" + join(args) + ")", typ: common}
}

// extreme is NULL if any argument is. DuckDB's functions skip NULLs.
func extreme(function string) builder {
	return func(t *translator, args []expr) expr {
		args, common := t.unify(t.comparable(args...))
		requireOrdered(args[0])
		return expr{sql: "(CASE WHEN " + allPresent(args) + " THEN " + function + "(" + join(args) + ") END)", typ: common}
	}
}

// sleep leaves the waiting to the caller, which can be interrupted as a function cannot.
func sleep(t *translator, args []expr) expr {
	seconds, err := strconv.ParseFloat(t.constantText(args[0], "The argument of SLEEP"), 64)
	if err != nil || !(seconds >= 0) || t.rowOnly {
		fail(problem.BadValue, "SLEEP takes a number of seconds, and only in a query")
	}
	const most = 24 * time.Hour
	t.Sleep = min(t.Sleep+time.Duration(min(seconds, most.Seconds())*float64(time.Second)), most)
	return integerConstant(0)
}
