package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestTheReadmeExampleCreatesLoadsAndQueries(t *testing.T) {
	readme, err := os.ReadFile("../../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	block := regexp.MustCompile("(?s)<!-- example -->\\s*```sh\n(.*?)```").FindSubmatch(readme)
	if block == nil {
		t.Fatal("README.md has no sh block after <!-- example -->")
	}
	s := Start(t)
	script := strings.ReplaceAll(string(block[1]), ":8030", strings.TrimPrefix(s.HTTPAddr, "127.0.0.1"))

	ctx, cancel := context.WithTimeout(t.Context(), testclient.Patience)
	defer cancel()
	shell := command(ctx, "sh", "-ec", script)
	shell.Dir = t.TempDir()
	shell.Env = append(shell.Env, "no_proxy=127.0.0.1,localhost")
	output, err := shell.Output()
	if err != nil {
		t.Fatalf("%v; the example printed:\n%s", err, output)
	}
	var statuses []string
	var rows any
	for replies := json.NewDecoder(bytes.NewReader(output)); replies.More(); {
		var reply struct {
			Status, Msg string
			Data        struct{ Data any }
		}
		if err := replies.Decode(&reply); err != nil {
			t.Fatalf("%v in:\n%s", err, output)
		}
		statuses, rows = append(statuses, strings.ToLower(reply.Status+reply.Msg)), reply.Data.Data
	}
	if !slices.Equal(slices.Compact(statuses), []string{"success"}) || fmt.Sprint(rows) != "[[/docs 1] [/home 2]]" {
		t.Errorf("the example printed:\n%s", output)
	}
}
