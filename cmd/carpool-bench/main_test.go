package main

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/check/bench"
	"github.com/carpooldb/carpool/internal/serve/server/servertest"
)

// TestMain lets the benchmark run this binary as its servers.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && (os.Args[1] == bench.ServeCommand || os.Args[1] == bench.CeilingCommand) {
		main()
		return
	}
	m.Run()
}

func run(arguments string) (string, error) {
	var out strings.Builder
	command := benchCommand()
	command.SetArgs(strings.Fields("--clients 2 --duration 30ms " + arguments))
	command.SetOut(&out)
	command.SetErr(io.Discard)
	err := command.Execute()
	return out.String(), err
}

// expectLines runs the benchmark, and counts the lines of figures for each name.
func expectLines(t *testing.T, arguments string, want map[string]int) {
	t.Helper()
	out, err := run(arguments)
	if err != nil {
		t.Fatal(err)
	}
	for name, count := range want {
		if got := len(regexp.MustCompile(`(?m)^ *`+name+` +\d`).FindAllString(out, -1)); got != count {
			t.Errorf("%d lines for %s, want %d, in:\n%s", got, name, count, out)
		}
	}
}

func TestAMatrixRunsOnThrowawayServers(t *testing.T) {
	dir, profile := t.TempDir(), filepath.Join(t.TempDir(), "cpu")
	expectLines(t, "--vs ceiling,unbatched --protocol prepared,text,stream-csv,stream-json --rows 3 --tables 2 --dir "+dir+" --cpu-profile "+profile,
		map[string]int{"carpool": 4, "ceiling": 2, "carpool / unbatched": 4})
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
	if info, err := os.Stat(profile); err != nil || info.Size() == 0 {
		t.Errorf("no profile: %v", err)
	}
}

func TestCarpoolsCostsAreReported(t *testing.T) {
	out, err := run("--set inline_max_bytes=0")
	for _, heading := range []string{"loads/commit", "loads/fsync", "allocs/load", "bytes/row"} {
		if err != nil || !strings.Contains(out, heading) {
			t.Errorf("no %s (%v) in:\n%s", heading, err, out)
		}
	}
}

func TestARunningServerIsLeftAsItWas(t *testing.T) {
	s := servertest.Start(t)
	before := s.Query(t, "SHOW DATABASES")
	expectLines(t, "--mysql-addr "+s.MySQLAddr+" --http-addr "+s.HTTPAddr+" --protocol text,stream-csv --labels --mode sync --total-rows 10 --group-by",
		map[string]int{"carpool": 2})
	s.Expect(t, "SHOW DATABASES", before)
	if loads := s.Metric(t, "carpool_loads_total"); loads != 20 {
		t.Errorf("the server took %v loads, want 20", loads)
	}
}

func TestAMistypedSettingStopsTheBenchmark(t *testing.T) {
	if _, err := run("--set wal_snyc=always"); err == nil || !strings.Contains(err.Error(), "wal_snyc") {
		t.Errorf("got %v", err)
	}
}

func TestThePeersTakeTheSameWorkloads(t *testing.T) {
	_, err := exec.LookPath("mariadb-install-db")
	if postgres, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); err != nil || len(postgres) == 0 || testing.Short() {
		t.Skip("this needs Debian's mariadb-server and postgresql, and some seconds")
	}
	expectLines(t, "--vs mariadb,postgres --mariadb-file-mb 96 --protocol prepared,text,stream-csv --rows 3 --group-by",
		map[string]int{"mariadb": 3, "postgres": 3, "carpool / best peer": 3})
}
