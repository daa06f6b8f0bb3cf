package config

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func writeFile(t *testing.T, content string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "be.conf")
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func mustLoad(t *testing.T, sources Sources) (Settings, string) {
	t.Helper()
	settings, warnings, err := Load(sources)
	if err != nil {
		t.Fatal(err)
	}
	return settings, strings.Join(warnings, "\n")
}

func TestCommandLineOutranksEnvironmentOutranksFile(t *testing.T) {
	got, warnings := mustLoad(t, Sources{
		File: writeFile(t, "\uFEFF# tuning\r\ngroup_commit_insert_threads = 1\r\ngroup_commit_relay_wal_threads = 1\r\n"+
			"label_num_threshold = 1 \r\ngroup_commit_wal_path = ${DISK}/a; ${DISK}/b/;\r\nroot_password = a${DISK}"),
		Environment: []string{"DISK=/mnt", "CARPOOL_GROUP_COMMIT_RELAY_WAL_THREADS=2", "CARPOOL_GROUP_COMMIT_INSERT_THREADS=2"},
		Set:         []string{"group_commit_insert_threads=3", "LOG_SYNC_DELAY_US=250", "wal_sync=Interval"},
	})
	want := Default()
	want.LabelLimit, want.Replayers, want.RowsetWriters = 1, 2, 3
	want.WALDirs, want.RootPassword = []string{"/mnt/a", "/mnt/b"}, "a${DISK}"
	want.SyncDelay, want.WALSync = 250*time.Microsecond, "interval"
	if !reflect.DeepEqual(got, want) || warnings != "" {
		t.Errorf("got  %+v\nwant %+v\nwarnings: %s", got, want, warnings)
	}
}

func TestDiskLimitTakesBytesUnitsAndShares(t *testing.T) {
	for text, want := range map[string]DiskLimit{
		"4096": {Bytes: 4096}, "4096B": {Bytes: 4096}, "20GB": {Bytes: 20 << 30}, "20g": {Bytes: 20 << 30},
		"1.5 MiB": {Bytes: 3 << 19}, "25%": {Share: 0.25},
	} {
		got, warnings := mustLoad(t, Sources{Set: []string{"group_commit_wal_max_disk_limit=" + text}})
		if got.WALLimit != want || warnings != "" {
			t.Errorf("%s: got %+v, want %+v; warnings: %s", text, got.WALLimit, want, warnings)
		}
	}
}

func TestBadTuningValueWarnsAndTakesTheDefault(t *testing.T) {
	file := writeFile(t, "group_commit_insert_threads=7")
	for _, pair := range []string{
		"group_commit_insert_threads=0", "group_commit_queue_mem_limit=-1", "group_commit_queue_mem_limit=1,5GB",
		"group_commit_queue_mem_limit=99999999999999999999", "group_commit_wal_max_disk_limit=101%",
		"group_commit_wal_max_disk_limit=NaN%", "wal_sync=never", "wait_internal_group_commit_finish=maybe",
		"label_keep_max_second=9223372036854775807", "log_level=loud", "inline_max_bytes=",
	} {
		name, _, _ := strings.Cut(pair, "=")
		sources := Sources{Set: []string{pair}}
		if name == "group_commit_insert_threads" {
			sources.File = file
		}
		got, warnings := mustLoad(t, sources)
		if !reflect.DeepEqual(got, Default()) || !strings.Contains(warnings, name) || !strings.Contains(warnings, "using the default") {
			t.Errorf("%s: got %+v; warnings: %s", pair, got, warnings)
		}
	}
}

func TestWhatHasNoEffectIsReported(t *testing.T) {
	for pair, want := range map[string]string{
		"group_comit_insert_threads=4":                         "the nearest is group_commit_insert_threads",
		"wal_path=/a":                                          "the nearest is group_commit_wal_path",
		"root_pasword=hunter2":                                 "the nearest is root_password",
		"group_commit_memory_rows_for_max_filter_ratio=5":      "has no effect",
		"group_commit_replay_wal_retry_interval_max_seconds=1": "below the first interval",
	} {
		_, warnings := mustLoad(t, Sources{Set: []string{pair}})
		if !strings.Contains(warnings, want) || strings.Contains(warnings, "hunter2") {
			t.Errorf("%s: got warnings %q, want %q and no password", pair, warnings, want)
		}
	}
}

func TestBadPathAddressOrCredentialStopsTheStart(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	set := func(pairs ...string) Sources { return Sources{Set: pairs} }
	for want, sources := range map[string]Sources{
		"cannot read the settings": {File: missing},
		"HOME_DIR is not set":      {File: writeFile(t, "data_dir=${HOME_DIR}/data")},
		"CARPOOL_HTTP_ADDR":        {Environment: []string{"CARPOOL_HTTP_ADDR=8030"}},
		"KEY=VALUE":                set("wal_sync"),
		"mysql_addr":               set("mysql_addr=127.0.0.1:70000"),
		"data_dir":                 set("data_dir="),
		"role":                     set("role=leader"),
		"listed twice":             set("group_commit_wal_path=/a;/a/"),
		"tls_key_file":             set("tls_cert_file=cert.pem"),
		"no such file":             set("root_password_file=" + missing),
		"is empty":                 set("root_password_file=" + writeFile(t, "\n")),
		"not both":                 set("root_password_file="+missing, "root_password=x"),
	} {
		if _, _, err := Load(sources); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", sources, err, want)
		}
	}
}

func TestPasswordIsReadFromItsFileAndNeverListed(t *testing.T) {
	got, _ := mustLoad(t, Sources{Set: []string{"root_password_file=" + writeFile(t, " hunter2 \n")}})
	if got.RootPassword != " hunter2 " {
		t.Errorf("password %q", got.RootPassword)
	}
	if listed := fmt.Sprint(got.List()); strings.Contains(listed, "hunter2") {
		t.Errorf("the list shows the password: %s", listed)
	}
}

func TestListedValuesLoadBackUnchanged(t *testing.T) {
	want, _ := mustLoad(t, Sources{Set: []string{"group_commit_wal_path=a;b", "group_commit_wal_max_disk_limit=7%", "log_level=warning"}})
	var pairs []string
	for _, entry := range want.List() {
		pairs = append(pairs, entry.Key+"="+entry.Value)
	}
	if got, _ := mustLoad(t, Sources{Set: pairs}); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestOnlyLiveSettingsChangeAndOnlyToGoodValues(t *testing.T) {
	settings := Default()
	for _, pair := range [][2]string{{"group_commit_queue_mem_limit", "1MB"}, {"log_level", "DEBUG"}} {
		if err := settings.Update(pair[0], pair[1]); err != nil {
			t.Fatal(err)
		}
	}
	before := settings.List()
	for _, pair := range [][2]string{{"group_commit_queue_mem_limit", "lots"}, {"wal_sync", "interval"}, {"nothing", "1"}} {
		if err := settings.Update(pair[0], pair[1]); err == nil {
			t.Errorf("%v was accepted", pair)
		}
	}
	if settings.MemoryLimit != 1<<20 || settings.LogLevel != slog.LevelDebug || !slices.Equal(settings.List(), before) {
		t.Errorf("got %+v", settings)
	}
}

func TestTheManualNamesEverySetting(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operating.md")
	if err != nil {
		t.Fatal(err)
	}
	cluster, err := os.ReadFile("../../../docs/cluster.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range new(Settings).List() {
		if !strings.Contains(string(manual)+string(cluster), "`"+entry.Key+"`") {
			t.Errorf("neither docs/operating.md nor docs/cluster.md has %s", entry.Key)
		}
	}
}
