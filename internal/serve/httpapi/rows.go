package httpapi

import (
	"bytes"
	"errors"
	"io"
	"math"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-faster/jx"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	// A result is sent in pieces of sendBytes, and a client has sendPatience to take each.
	sendBytes    = 32 << 10
	sendPatience = time.Minute
)

// sendRows streams a result. Its msg and code come last, so that they can tell of a failure midway.
func sendRows(w http.ResponseWriter, rows query.Rows, started time.Time) error {
	columns := rows.Columns()
	var out jx.Writer
	out.RawStr(`{"data":{"type":"result_set","meta":[`)
	for i, column := range columns {
		out.RawStr(commaUnless(i == 0) + `{"name":`)
		out.Str(strings.ToValidUTF8(column.Name, "\ufffd"))
		out.RawStr(`,"type":"` + typeName(column.Type.Kind) + `"}`)
	}
	out.RawStr(`],"data":[`)
	setContentType(w, "application/json")
	control, sent := http.NewResponseController(w), false
	// The deadline would otherwise hold for the connection's next request.
	defer control.SetWriteDeadline(time.Time{}) //nolint:errcheck // It fails only on a closed connection.
	send := func() bool {
		_ = control.SetWriteDeadline(time.Now().Add(sendPatience))
		_, err := w.Write(out.Buf)
		out.Buf, sent = out.Buf[:0], true
		return err == nil
	}
	var scratch []byte
	row, err := rows.Next()
	for first := true; err == nil; first = false {
		out.RawStr(commaUnless(first))
		out.ArrStart()
		for i := range row {
			out.RawStr(commaUnless(i == 0))
			scratch = writeCell(&out, &columns[i].Type, row[i], scratch[:0])
		}
		out.ArrEnd()
		if len(out.Buf) >= sendBytes && !send() {
			return nil
		}
		row, err = rows.Next()
	}
	message, code := "success", 0
	if !errors.Is(err, io.EOF) {
		if !sent {
			return err
		}
		message, code = err.Error(), failureCode
	}
	out.RawStr(`],"time":`)
	out.Int64(time.Since(started).Milliseconds())
	out.RawStr(`},"msg":`)
	out.Str(strings.ToValidUTF8(message, "\ufffd"))
	out.RawStr(`,"code":`)
	out.Int(code)
	out.RawStr(`,"count":0}` + "\n")
	send()
	return nil
}

func commaUnless(first bool) string {
	if first {
		return ""
	}
	return ","
}

// writeCell writes numbers as JSON numbers with all their digits, and the rest as the text that MySQL shows.
func writeCell(out *jx.Writer, t *schema.Type, cell value.Value, scratch []byte) []byte {
	if cell.Kind == value.Null {
		out.Null()
		return scratch
	}
	scratch = query.AppendText(scratch, *t, cell)
	switch {
	case cell.Kind == value.Int, cell.Kind == value.Number,
		cell.Kind == value.Float && !math.IsNaN(cell.Float) && !math.IsInf(cell.Float, 0):
		out.Raw(scratch)
	case utf8.Valid(scratch):
		out.ByteStr(scratch)
	default:
		out.ByteStr(bytes.ToValidUTF8(scratch, []byte("\ufffd")))
	}
	return scratch
}
