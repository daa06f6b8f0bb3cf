package retention

import "testing"

const anHour = ` PROPERTIES ("retention_column" = "ts", "retention_seconds" = "3600")`

func TestARowGoesOnceItIsDueInTheServersZone(t *testing.T) {
	inBothStorages(t, "+08:00", func(w *world) {
		w.exec("CREATE TABLE t (k INT, ts DATETIME(3))"+anHour, "CREATE TABLE days (k INT, ts DATE)"+anHour,
			"INSERT INTO t VALUES (1, '2024-03-01 08:00:00.5'), (2, '2024-03-01 09:00:00'), (3, NULL)",
			"INSERT INTO days VALUES (1, '2024-03-01'), (2, '2024-03-02'), (3, NULL)")
		w.idleAt("2024-03-01 01:00:00")
		w.passAt("2024-03-01 01:00:01")
		w.expect("t", "2,3")
		w.passAt("2024-03-01 16:59:59")
		w.expect("t", "3")
		w.expect("days", "1,2,3")
		w.passAt("2024-03-01 17:00:00")
		w.expect("days", "2,3")

		w.exec("INSERT INTO t VALUES (4, '0001-01-01')")
		w.passAt("2024-03-01 17:00:00")
		w.expect("t", "3")
	})
}

func TestNoRowGoesEarlyInTheHourThatComesTwice(t *testing.T) {
	w := newWorld(t, "Europe/Berlin", 0)
	w.exec("CREATE TABLE t (k INT, ts DATETIME)"+anHour, "INSERT INTO t VALUES (1, '2024-10-27 01:59:00'), (2, '2024-10-27 02:30:00')")
	w.passAt("2024-10-27 01:45:00") // An hour before, it was 02:45 for the first time.
	w.expect("t", "2")
	w.passAt("2024-10-27 02:30:01")
	w.expect("t", "")
}

func TestAKeyExpiresByItsMergedRow(t *testing.T) {
	inBothStorages(t, "UTC", func(w *world) {
		w.exec("CREATE TABLE u (k INT, ts DATETIME) UNIQUE KEY(k)"+anHour, "CREATE TABLE a (n INT SUM, ts DATE) AGGREGATE KEY(ts)"+anHour,
			"INSERT INTO u VALUES (1, '2020-01-01'), (2, '2030-01-01')", "INSERT INTO u VALUES (1, '2030-01-01'), (2, '2020-01-01')",
			"INSERT INTO a VALUES (1, '2020-01-01'), (2, '2030-01-01')", "INSERT INTO a VALUES (10, '2020-01-01'), (20, '2030-01-01')")
		w.passAt("2024-03-01 00:00:00")
		w.expect("u", "1")
		w.expect("a", "22")
	})
}

func TestOldRowsExpireByTheDefaultOfAnAddedColumn(t *testing.T) {
	inBothStorages(t, "UTC", func(w *world) {
		w.exec("CREATE TABLE t (k INT)", "INSERT INTO t VALUES (1)", "ALTER TABLE t ADD COLUMN ts DATE DEFAULT '2024-01-01'",
			`ALTER TABLE t SET ("retention_column" = "ts", "retention_seconds" = "1")`, "ALTER TABLE t RENAME COLUMN ts `the day`")
		w.idleAt("2024-01-02 00:00:00")
		w.passAt("2024-01-02 00:00:01")
		w.expect("t", "")
	})
}

func TestAFileThatHasLostItsOldRowsIsLeftUnreadUntilMoreAreDue(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	w.exec("CREATE TABLE t (k INT, ts DATETIME)"+anHour, "INSERT INTO t VALUES (1, '2020-01-01'), (2, '2024-03-01 12:00:00'), (3, '2030-01-01')")
	w.passAt("2024-03-01 00:00:00")
	w.passAt("2024-03-01 00:00:15") // This one finds nothing, and looks up what is next.
	if version := w.version("t"); version != 2 {
		t.Errorf("one load and one expiry made version %d", version)
	}
	w.exec("INSERT INTO t VALUES (4, '2030-01-01')")
	w.idleAt("2024-03-01 13:00:00")
	w.passAt("2024-03-01 13:00:01")
	w.expect("t", "3,4")
}
