package session

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/node"
	"github.com/carpooldb/carpool/internal/query/sql"
	"github.com/carpooldb/carpool/internal/table/value"
)

// settings are a session's variables.
type settings struct {
	// mode counts only if hasMode; otherwise the table's property does.
	mode                                        node.Mode
	hasMode                                     bool
	zone                                        *time.Location
	charset                                     Charset
	maxFilterRatio                              float64
	strict, autocommit, readOnly, auditPrepared bool
	// assigned holds the system variables that were set, and the user's with an @ before their names.
	assigned map[string]value.Value
}

func defaultSettings(config Config) settings {
	return settings{zone: config.Zone, strict: true, maxFilterRatio: 1, autocommit: true}
}

// variable is a system variable.
type variable struct {
	initial value.Value
	// set checks and applies a value, and returns it as it reads back. It is nil for a read-only variable.
	set func(s *settings, v value.Value) (value.Value, error)
	// idle variables have no effect, so another value than the initial one gets a warning.
	idle bool
}

func systemVariables(config Config) map[string]variable {
	zoneName := config.Zone.String()
	if config.Zone == time.Local {
		zoneName = "SYSTEM"
	}
	systemZone, _ := time.Now().Zone()
	idleSeconds := int64(config.IdleTimeout / time.Second)
	variables := map[string]variable{
		"group_commit":                   {initial: textValue(node.OffMode.String()), set: setMode},
		"time_zone":                      {initial: textValue(zoneName), set: setZone},
		"insert_max_filter_ratio":        {initial: value.Value{Kind: value.Float, Float: 1}, set: setRatio},
		"enable_insert_strict":           flag(true, func(s *settings) *bool { return &s.strict }),
		"enable_prepared_stmt_audit_log": flag(false, func(s *settings) *bool { return &s.auditPrepared }),
		"autocommit":                     flag(true, func(s *settings) *bool { return &s.autocommit }),
		"transaction_read_only":          flag(false, func(s *settings) *bool { return &s.readOnly }),
		"sql_mode":                       {initial: textValue("STRICT_TRANS_TABLES"), set: setSQLMode, idle: true},
	}
	for _, name := range []string{"client", "connection", "results", "database", "server"} {
		variables["character_set_"+name] = variable{initial: textValue("utf8mb4"), set: setCharset}
	}
	for name, initial := range map[string]any{
		"version": ServerVersion, "version_comment": "Carpool", "license": "", "init_connect": "", "hostname": "localhost",
		"system_time_zone": systemZone, "max_allowed_packet": config.MaxPacketBytes, "lower_case_table_names": 0,
		"character_set_system": "utf8", "net_buffer_length": 16384, "performance_schema": 0, "protocol_version": 10,
		"query_cache_size": 0, "have_query_cache": "NO", "read_only": 0, "innodb_read_only": 0, "super_read_only": 0,
	} {
		variables[name] = variable{initial: valueOf(initial)}
	}
	for name, initial := range map[string]any{
		// What MySQL's drivers and tools read or set.
		"transaction_isolation": "READ-COMMITTED", "auto_increment_increment": 1, "auto_increment_offset": 1,
		"collation_connection": binaryCollation, "collation_database": binaryCollation, "collation_server": binaryCollation,
		"wait_timeout": idleSeconds, "interactive_timeout": idleSeconds, "net_read_timeout": 600, "net_write_timeout": 600,
		"query_cache_type": "OFF", "sql_auto_is_null": 0, "sql_safe_updates": 0, "sql_select_limit": int64(1<<63 - 1),
		"sql_notes": 1, "sql_quote_show_create": 1, "foreign_key_checks": 1, "unique_checks": 1, "max_execution_time": 0,
		"max_statement_time": 0, "max_join_size": int64(1<<63 - 1), "default_storage_engine": "OLAP",
		"session_track_schema": 0, "session_track_state_change": 0, "session_track_system_variables": "",
		"session_track_transaction_info": "OFF",
		// What scripts written for Doris set.
		"query_timeout": 0, "insert_timeout": 0, "exec_mem_limit": 0, "enable_profile": 0, "enable_sql_cache": 0,
		"enable_nereids_planner": 1, "enable_nereids_dml": 1, "enable_fallback_to_original_planner": 0,
		"enable_server_side_prepared_statement": 1, "parallel_pipeline_task_num": 0,
		"delete_without_partition": 1, "enable_auto_create_when_overwrite": 1,
	} {
		variables[name] = variable{initial: valueOf(initial), set: setIdle, idle: true}
	}
	return variables
}

// binaryCollation says how strings compare here: by their bytes.
const binaryCollation = "utf8mb4_bin"

// olderNames are MySQL 5's names for variables.
var olderNames = map[string]string{"tx_isolation": "transaction_isolation", "tx_read_only": "transaction_read_only"}

func flag(initial bool, field func(*settings) *bool) variable {
	return variable{initial: valueOf(initial), set: func(s *settings, v value.Value) (value.Value, error) {
		text := strings.ToLower(textOf(v))
		on := text == "1" || text == "true" || text == "on"
		if !on && text != "0" && text != "false" && text != "off" {
			return v, problem.New(problem.BadSetting, "it must be true or false, not %q", text)
		}
		*field(s) = on
		return valueOf(on), nil
	}}
}

func setMode(s *settings, v value.Value) (_ value.Value, err error) {
	s.mode, err = node.ParseMode(textOf(v))
	s.hasMode = true
	return textValue(s.mode.String()), err
}

func setZone(s *settings, v value.Value) (_ value.Value, err error) {
	s.zone, err = value.ParseZone(textOf(v))
	return v, err
}

func setRatio(s *settings, v value.Value) (value.Value, error) {
	ratio, err := strconv.ParseFloat(textOf(v), 64)
	if inRange := ratio >= 0 && ratio <= 1; err != nil || !inRange {
		return v, problem.New(problem.BadSetting, "it must be a number from 0 to 1, not %q", textOf(v))
	}
	s.maxFilterRatio = ratio
	return value.Value{Kind: value.Float, Float: ratio}, nil
}

func setCharset(_ *settings, v value.Value) (value.Value, error) {
	if v.Kind != value.Null && !sql.IsUTF8Charset(textOf(v)) {
		return v, problem.New(problem.NotSupported, "the character set %q is not supported: use utf8mb4", textOf(v))
	}
	return v, nil
}

// setSQLMode refuses the modes under which the client and the server would read the same text differently.
func setSQLMode(_ *settings, v value.Value) (value.Value, error) {
	var modes []string
	for mode := range strings.SplitSeq(strings.ToUpper(textOf(v)), ",") {
		mode = strings.TrimSpace(mode)
		if slices.Contains([]string{"NO_BACKSLASH_ESCAPES", "ANSI_QUOTES", "PIPES_AS_CONCAT", "ANSI", "ORACLE"}, mode) {
			return v, problem.New(problem.NotSupported, "%s is not supported", mode)
		}
		if mode != "" {
			modes = append(modes, mode)
		}
	}
	slices.Sort(modes)
	return textValue(strings.Join(slices.Compact(modes), ",")), nil
}

func setIdle(_ *settings, v value.Value) (value.Value, error) {
	if v.Kind == value.Bool {
		v.Kind = value.Int
	}
	return v, nil
}

func (s *Session) systemVariable(name string) (string, variable, error) {
	if newer, ok := olderNames[name]; ok {
		name = newer
	}
	known, ok := s.engine.variables[name]
	if !ok {
		return name, known, problem.New(problem.UnknownVariable, "Unknown system variable '%s'", name)
	}
	return name, known, nil
}

func (s *Session) lookUp(name sql.VariableName) (value.Value, error) {
	if name.User {
		return s.assigned["@"+name.Name], nil
	}
	key, known, err := s.systemVariable(name.Name)
	if v, ok := s.assigned[key]; ok && !name.Global && err == nil {
		return v, nil
	}
	return known.initial, err
}

// variable returns a variable by its name as written in a query.
func (s *Session) variable(text string) (value.Value, error) {
	v, err := s.lookUp(sql.ParseVariable(text))
	if v.Kind == value.Bool {
		v.Kind = value.Int // Drivers read these as numbers.
	}
	return v, err
}
