package bench

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5/stdlib"
)

// client is one writer, with a connection of its own.
type client struct {
	*trial
	rows *rowSource
	// connection is nil for Stream Load.
	connection *sql.Conn
	statements []*sql.Stmt

	// The request that fill made and send sends.
	table     int
	label     string
	arguments []any
	body      []byte
}

// connect does all that can be done before the clock starts.
func (c *client) connect(ctx context.Context) (err error) {
	if c.workload.streams() && c.target.isCarpool() {
		return nil
	}
	if c.connection, err = c.db.Conn(ctx); err != nil || c.workload.Protocol != Prepared {
		return err
	}
	values := placeholders(c.workload.Rows, c.target.name == postgresName)
	for _, table := range c.tables {
		statement, err := c.connection.PrepareContext(ctx, "INSERT INTO "+table+" VALUES "+values)
		if err != nil {
			return err
		}
		c.statements = append(c.statements, statement)
	}
	return nil
}

func (c *client) close() {
	if c.connection != nil {
		c.connection.Close()
	}
}

func placeholders(rows int, numbered bool) string {
	tuples := make([]string, rows)
	for row := range tuples {
		marks := make([]string, columnCount)
		for column := range marks {
			marks[column] = "?"
			if numbered {
				marks[column] = "$" + strconv.Itoa(row*columnCount+column+1)
			}
		}
		tuples[row] = "(" + strings.Join(marks, ",") + ")"
	}
	return strings.Join(tuples, ",")
}

// fill makes the next request.
func (c *client) fill(firstID int64) {
	count := c.workload.Rows
	c.table = (c.table + 1) % len(c.tables)
	if c.workload.Labels && c.target.isCarpool() {
		c.label = "load_" + strconv.FormatInt(firstID, 10)
	}
	switch c.workload.Protocol {
	case Prepared:
		c.arguments = c.rows.appendArguments(c.arguments[:0], firstID, count)
	case Text:
		b := append(append(c.body[:0], "INSERT INTO "...), c.tables[c.table]...)
		if c.label != "" {
			b = append(append(b, " WITH LABEL "...), c.label...)
		}
		b = c.rows.appendText(append(b, " VALUES "...), firstID, count)
		c.body = b[:len(b)-1] // without the last comma
	case StreamCSV, StreamJSON:
		c.body = c.rows.appendText(c.body[:0], firstID, count)
	}
}

// send sends the request and waits for its answer. Its context cannot be cancelled, because the drivers
// would then pass every call to a watching goroutine; the trial watches the time instead.
func (c *client) send() (err error) {
	ctx, table := context.Background(), c.tables[c.table]
	switch {
	case c.workload.Protocol == Prepared:
		_, err = c.statements[c.table].ExecContext(ctx, c.arguments...)
	case c.workload.Protocol == Text:
		_, err = c.connection.ExecContext(ctx, string(c.body))
	case c.target.name == postgresName:
		err = c.connection.Raw(func(raw any) error {
			_, err := raw.(*stdlib.Conn).Conn().PgConn().CopyFrom(ctx, bytes.NewReader(c.body), "COPY "+table+" FROM STDIN")
			return err
		})
	case c.target.name == mariadbName:
		name := fmt.Sprintf("%p", c)
		mysql.RegisterReaderHandler(name, func() io.Reader { return bytes.NewReader(c.body) })
		defer mysql.DeregisterReaderHandler(name)
		_, err = c.connection.ExecContext(ctx, "LOAD DATA LOCAL INFILE 'Reader::"+name+"' INTO TABLE "+table)
	default:
		err = c.streamLoad(table)
	}
	return err
}

func (c *client) streamLoad(table string) error {
	url := "http://" + c.target.httpAddr + "/api/" + strings.Replace(table, ".", "/", 1) + "/_stream_load"
	request, err := http.NewRequest(http.MethodPut, url, bytes.NewReader(c.body))
	if err != nil {
		return err
	}
	request.SetBasicAuth(c.target.user, c.target.password)
	request.Header.Set("group_commit", c.target.mode(c.workload))
	if c.label != "" {
		request.Header.Set("label", c.label)
	}
	if c.workload.Protocol == StreamJSON {
		request.Header.Set("format", "json")
		request.Header.Set("read_json_by_line", "true")
	}
	text, err := fetch(c.http, request)
	if err != nil {
		return err
	}
	var reply struct{ Status string }
	if json.Unmarshal(text, &reply) != nil || reply.Status != "Success" {
		return fmt.Errorf("the load failed: %s", text)
	}
	return nil
}

func fetch(client *http.Client, request *http.Request) ([]byte, error) {
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", request.URL, response.Status)
	}
	return io.ReadAll(response.Body)
}
