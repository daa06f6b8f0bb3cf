package httpapi

import (
	"encoding/json"
	"errors"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
	"github.com/carpooldb/carpool/internal/table/value"
)

var errMidway = errors.New("out of time")

// failingRows ends in an error.
type failingRows struct{ query.Rows }

func (f failingRows) Next() ([]value.Value, error) {
	row, err := f.Rows.Next()
	if err != nil {
		return nil, errMidway
	}
	return row, nil
}

func TestResultThatFailsMidwayDoesNotPassForComplete(t *testing.T) {
	columns := []query.Column{{Name: "v", Type: schema.Type{Kind: schema.String}}}
	send := func(length int) (string, error) {
		reply := httptest.NewRecorder()
		row := []value.Value{{Kind: value.Text, Bytes: []byte(strings.Repeat("x", length))}}
		err := sendRows(reply, failingRows{query.StaticRows(columns, [][]value.Value{row})}, time.Now())
		return reply.Body.String(), err
	}
	if text, err := send(1); text != "" || !errors.Is(err, errMidway) {
		t.Errorf("before anything was sent: %q, %v", text, err)
	}
	if text, err := send(sendBytes); err != nil || !json.Valid([]byte(text)) || !strings.Contains(text, `"msg":"out of time","code":1`) {
		t.Errorf("after a piece was sent: %v, ending in %s", err, text[max(0, len(text)-80):])
	}
}
