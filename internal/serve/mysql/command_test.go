package mysql

import (
	"fmt"
	"strings"
	"testing"

	protocol "github.com/go-mysql-org/go-mysql/mysql"
)

func TestOKCarriesInfoWarningsAndStatus(t *testing.T) {
	w := startServer(t, Config{}).login(t)
	w.query("INSERT INTO t VALUES (1, 'a'), (2, 'b')").expect("OK rows=2", "status=2 ", "'status':'VISIBLE'")
	w.query("BEGIN").expect("status=3 ").query("ROLLBACK").expect("status=2 ")
	w.query("SET autocommit = 0").expect("status=0 ").query("SET group_commit = async_mode").expect("OK")
	w.query("INSERT INTO t VALUES (3, 'c')").expect("{'label':'group_commit_", "'status':'PREPARE'")
	w.query("ROLLBACK").expect("warnings=1")
	w.query("SELECT * FROM missing").expect("ERROR 1146 #42S02")
}

func TestSeveralStatementsStopAtTheFirstError(t *testing.T) {
	f := startServer(t, Config{})
	w := f.login(t)
	w.query("INSERT INTO t VALUES (1, ';'); INSERT INTO t VALUES (2, 'b');").expect("status=10 ").expect("status=2 ")
	w.query("INSERT INTO t VALUES (3, 'c'); INSERT INTO t VALUES (NULL, ''); INSERT INTO t VALUES (4, 'd')")
	w.expect("OK").expect("ERROR 1048")
	w.command(protocol.COM_SET_OPTION, "\x01\x00").expect("EOF")
	w.query("INSERT INTO t VALUES (5, 'e'); INSERT INTO t VALUES (6, 'f')").expect("ERROR 1064")
	f.Expect(t, selectStored, "1,;;2,b;3,c")
}

func TestSmallCommands(t *testing.T) {
	w := startServer(t, Config{}).login(t)
	w.command(protocol.COM_PING, "").expect("OK")
	w.command(protocol.COM_INIT_DB, "other").expect("ERROR 1049").command(protocol.COM_INIT_DB, "d").expect("OK")
	w.command(protocol.COM_FIELD_LIST, "t\x00").expect("\x01k").expect("\x01v").expect("EOF")
	w.command(protocol.COM_STATISTICS, "").expect("Uptime: ", "Threads: 1")
	w.command(protocol.COM_BINLOG_DUMP, "").expect("ERROR 1235")
	w.send(nil)
	w.expect("ERROR 1835")
	id := w.prepare(insertTwo)
	w.query("BEGIN").expect("OK").command(protocol.COM_RESET_CONNECTION, "").expect("status=2 ")
	w.execute(id, bound(0, tinyAndText, "\x01\x01a")).expect("ERROR 1243")
	w.command(protocol.COM_QUIT, "").expect("closed")
}

func TestAChangeOfDatabaseIsReportedOnce(t *testing.T) {
	w := startServer(t, Config{}).login(t)
	w.query("CREATE DATABASE other").expect("status=2 ")
	if got := string(w.query("USE other").read()); got != "\x00\x00\x00\x02\x40\x00\x00\x00\x08\x01\x06\x05other" {
		t.Errorf("got %q", got)
	}
	w.command(protocol.COM_PING, "").expect("status=2 ")
}

func TestCommandsSentTogetherAreAllAnswered(t *testing.T) {
	w := startServer(t, Config{}).login(t)
	const count = 2000
	must(w.socket.Write([]byte(strings.Repeat(string(frames("\x0e")), count))))
	for range count {
		w.expect("OK")
	}
}

func TestTypesAreRememberedBetweenExecutions(t *testing.T) {
	f := startServer(t, Config{})
	w := f.login(t)
	id := w.prepare(insertTwo)
	w.execute(id, bound(0, "", "\x01\x01a")).expect("ERROR 1835")
	w.execute(id, bound(0, tinyAndText, "\x01\x01a")).expect("OK rows=1")
	w.execute(id, bound(0, "", "\x02\x01b")).expect("OK rows=1")
	w.execute(id, bound(2, "", "\x03")).expect("OK rows=1")
	w.execute(id, bound(0, "", "\x04\x05cut")).expect("ERROR 1835")
	w.command(protocol.COM_STMT_CLOSE, id).execute(id, bound(0, "", "\x05\x01e")).expect("ERROR 1243")
	f.Expect(t, selectStored, "1,a;2,b;3,NULL")
}

func TestLongDataServesOneExecution(t *testing.T) {
	f := startServer(t, Config{MaxPacketBytes: 1000})
	w := f.login(t)
	id := w.prepare(insertTwo)
	ahead := func(index, data string) *wire { return w.command(protocol.COM_STMT_SEND_LONG_DATA, id+index+data) }
	const second = "\x01\x00"
	ahead(second, "ab")
	ahead(second, "cd").execute(id, bound(0, tinyAndText, "\x01")).expect("OK")
	w.execute(id, bound(0, "", "\x02\x01e")).expect("OK")
	ahead(second, "dropped").command(protocol.COM_STMT_RESET, id).expect("OK")
	ahead(second, "").execute(id, bound(0, "", "\x03")).expect("OK")

	ahead("\x07\x00", "x").execute(id, bound(0, "", "\x04\x01x")).expect("ERROR 1835")
	ahead(second, strings.Repeat("x", 2000)).execute(id, bound(0, "", "\x05")).expect("ERROR 1153")
	ahead(second, strings.Repeat("x", 600))
	ahead(second, strings.Repeat("x", 600)).execute(id, bound(0, "", "\x06")).expect("ERROR 1153")
	f.Expect(t, selectStored, "1,abcd;2,e;3,")
	ahead(second, "left behind, and given back when the connection ends")
}

func TestBothProtocolsReturnTheSameTypedRows(t *testing.T) {
	f := startServer(t, Config{})
	long := strings.Repeat("é", 200)
	f.Exec(t, `CREATE TABLE d.kinds (a BOOLEAN, b TINYINT, c SMALLINT, d INT, e BIGINT, f LARGEINT, g FLOAT, h DOUBLE,
		i DECIMAL(6,2), j DATE, k DATETIME(6), l CHAR(2), m VARCHAR(400), n JSON, o INT)`,
		`INSERT INTO d.kinds VALUES (true, -2, -3, -4, -5, -6, 1.5, 2.25, 7.5, '2024-02-29', '1969-12-31 23:59:59.000042', 'c', '`+long+`', '[1]', NULL)`)
	want := "TINYINT 1,TINYINT -2,SMALLINT -3,INT -4,BIGINT -5,DECIMAL -6,FLOAT 1.5,DOUBLE 2.25,DECIMAL 7.50,DATE 2024-02-29," +
		"DATETIME 1969-12-31 23:59:59.000042,CHAR c,VARCHAR " + long + ",JSON [1],INT <nil>"
	db := f.DB(t)
	for condition, arguments := range map[string][]any{"d = -4": nil, "d = ?": {-4}} {
		rows := must(db.Query("SELECT * FROM d.kinds WHERE "+condition, arguments...))
		columns := must(rows.ColumnTypes())
		cells := make([]any, len(columns))
		for i := range cells {
			cells[i] = &cells[i]
		}
		rows.Next()
		if err := rows.Scan(cells...); err != nil {
			t.Fatal(err)
		}
		var got []string
		for i, cell := range cells {
			if text, ok := cell.([]byte); ok {
				cell = string(text)
			}
			got = append(got, fmt.Sprint(columns[i].DatabaseTypeName(), " ", cell))
		}
		if strings.Join(got, ",") != want {
			t.Errorf("%s: got %q", condition, got)
		}
		if precision, scale, _ := columns[8].DecimalSize(); precision != 6 || scale != 2 {
			t.Errorf("%s: got DECIMAL(%d,%d)", condition, precision, scale)
		}
		rows.Close()
	}
}
