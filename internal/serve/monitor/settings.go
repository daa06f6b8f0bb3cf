package monitor

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
)

// showConfig answers as Doris does: a [name, type, value, live] list for each setting.
func (m *Monitor) showConfig(w http.ResponseWriter, r *http.Request) {
	m.settingsMutex.Lock()
	entries := m.settings.List()
	m.settingsMutex.Unlock()
	wanted := r.URL.Query().Get("conf_item")
	rows := [][4]string{}
	for _, entry := range entries {
		if wanted == "" || wanted == entry.Key {
			rows = append(rows, [4]string{entry.Key, entry.Type, entry.Value, strconv.FormatBool(entry.Live)})
		}
	}
	writeJSON(w, http.StatusOK, rows)
}

type updateResult struct {
	Name    string `json:"config_name"`
	Status  string `json:"status"`
	Message string `json:"msg"`
}

// updateConfig answers as Doris does: OK or BAD for each setting.
func (m *Monitor) updateConfig(w http.ResponseWriter, r *http.Request) {
	given, err := url.ParseQuery(r.URL.RawQuery)
	persist, _ := strconv.ParseBool(given.Get("persist"))
	given.Del("persist")
	if err != nil || len(given) == 0 {
		writeJSON(w, http.StatusBadRequest, []updateResult{{Status: "BAD", Message: "give KEY=VALUE, URL-encoded, as in /api/update_config?log_level=debug"}})
		return
	}
	user, _, _ := r.BasicAuth()
	var results []updateResult
	for _, name := range slices.Sorted(maps.Keys(given)) {
		result := updateResult{Name: name, Status: "BAD"}
		if persist {
			result.Message = "persist=true is not supported; to keep a value over a restart, put it in the settings file"
		} else if err := m.update(name, given.Get(name)); err != nil {
			result.Message = err.Error()
		} else {
			result.Status = "OK"
			m.logger.Info("setting changed", keyComponent, "config", "key", name, "value", given.Get(name), "user", user)
		}
		results = append(results, result)
	}
	writeJSON(w, http.StatusOK, results)
}

func (m *Monitor) update(name, text string) error {
	m.settingsMutex.Lock()
	defer m.settingsMutex.Unlock()
	if err := m.settings.Update(name, text); err != nil {
		return err
	}
	m.level.Set(m.settings.LogLevel)
	m.node.Load().SetMemoryLimit(m.settings.MemoryLimit)
	return nil
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	// The only failure is a client that has left.
	_ = json.NewEncoder(w).Encode(body)
}
