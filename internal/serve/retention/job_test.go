package retention

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

func TestAJumpOfTheClockIsHeldBackUntilItIsAccepted(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	w.exec("CREATE TABLE t (k INT, ts DATETIME)"+anHour, "INSERT INTO t VALUES (1, '2024-03-01 10:00:00'), (2, '2024-03-01 11:30:00')")
	w.clock = frontend.Clock{Wall: w.utc("2034-03-01 12:00:00"), Trusted: w.utc("2024-03-01 12:00:00")}
	w.pass()
	w.pass()
	w.expect("t", "2")
	status := w.job.Status()
	if status.HeldBack != 1 || len(status.Notices) != 1 || !strings.Contains(status.Notices[0].Message, "ADMIN ACCEPT CLOCK") {
		t.Errorf("got %+v", status)
	}
	w.log.Await(t, "ERROR", "held back in d.t", "ADMIN ACCEPT CLOCK")

	w.must(w.AcceptClock(t.Context()))
	w.pass()
	w.expect("t", "")
	if status := w.job.Status(); status.HeldBack != 0 || len(status.Notices) != 0 {
		t.Errorf("got %+v", status)
	}
}

func TestASmallJumpIsAcceptedAndTheClockIsForgottenWithTheLastRetention(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	w.exec("CREATE TABLE t (k INT, ts DATETIME)" + anHour)
	w.clock = frontend.Clock{Wall: w.utc("2024-03-01 12:05:00"), Trusted: w.utc("2024-03-01 12:00:00")}
	w.pass()
	if w.clock.Trusted != w.clock.Wall {
		t.Error("five minutes were not accepted")
	}
	w.exec(`ALTER TABLE t SET ("retention_seconds" = "0")`)
	w.pass()
	if w.clock.Trusted != 0 {
		t.Error("the clock was not forgotten")
	}
}

func TestAnAlterThatOvertakesAPassSavesTheRows(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	w.exec("CREATE TABLE t (k INT, ts DATETIME)"+anHour, "INSERT INTO t VALUES (1, '2020-01-01')")
	w.beforeRemove = func(ctx context.Context, _ string) error {
		_, err := w.session.Execute(ctx, `ALTER TABLE t SET ("retention_seconds" = "0")`)
		return err
	}
	w.passAt("2024-03-01 00:00:00")
	w.expect("t", "1")
}

func TestAStuckTableAndAFailingOneDoNotHoldUpTheOthers(t *testing.T) {
	w := newWorld(t, "UTC", 0)
	for _, table := range []string{"a_stuck", "b_failing", "c_well"} {
		w.exec("CREATE TABLE "+table+" (k INT, ts DATETIME)"+anHour, "INSERT INTO "+table+" VALUES (1, '2020-01-01')")
	}
	mended := make(chan struct{})
	w.beforeRemove = func(ctx context.Context, table string) error {
		select {
		case <-mended:
			return nil
		default:
		}
		switch table {
		case "a_stuck":
			<-ctx.Done()
		case "b_failing":
			return errors.New("out of order")
		}
		return ctx.Err()
	}
	w.clock = frontend.Clock{Wall: w.utc("2024-03-01 00:00:00"), Trusted: w.utc("2024-03-01 00:00:00")}
	job := Start(w.job.config)
	defer job.Stop()
	testclient.Eventually(t, "the last table to expire", func() bool { return w.firstColumn("c_well") == "" })
	testclient.Eventually(t, "failures to be counted", func() bool { return job.Status().Failures > 2 })
	w.log.Await(t, "ERROR", "out of order", "d.b_failing")
	if lines := strings.Count(w.log.String(), "out of order"); lines != 1 {
		t.Errorf("the failure was logged %d times", lines)
	}

	close(mended)
	testclient.Eventually(t, "the mended table to expire", func() bool { return w.firstColumn("b_failing") == "" })
	w.expect("a_stuck", "1")
}
