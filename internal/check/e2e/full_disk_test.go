//go:build soak && linux

package e2e

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/carpooldb/carpool/internal/serve/server/testclient"
)

// smallFilesystem mounts a tmpfs on a temporary directory until the test ends.
func smallFilesystem(t *testing.T) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", syscall.MS_NOSUID|syscall.MS_NODEV, "size=48m"); err != nil {
		t.Skipf("this needs the right to mount a tmpfs: %v", err)
	}
	t.Cleanup(func() {
		if err := syscall.Unmount(dir, 0); err != nil {
			t.Error(err)
		}
	})
	return dir
}

// fill takes every free byte, and returns the function that gives them back.
func fill(t *testing.T, dir string) (free func()) {
	t.Helper()
	file, err := os.CreateTemp(dir, "ballast")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for chunk := make([]byte, 4096); err == nil; {
		_, err = file.Write(chunk)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	return func() {
		if err := os.Remove(file.Name()); err != nil {
			t.Fatal(err)
		}
	}
}

// bulkyLoads sends labelled loads of one large row, and remembers each one's answer.
type bulkyLoads struct {
	*Server
	replies []testclient.LoadReply
}

func startBulky(t *testing.T, settings ...string) *bulkyLoads {
	s := Start(t, settings...)
	s.Exec(t, "CREATE DATABASE d", "CREATE TABLE d.t (k INT, v STRING)")
	return &bulkyLoads{Server: s}
}

func (b *bulkyLoads) send(t *testing.T, mode string) testclient.LoadReply {
	t.Helper()
	noise := make([]byte, 50<<10)
	rand.Read(noise)
	k := len(b.replies)
	reply := b.Load(t, "d.t", fmt.Sprintf("%d\t%x", k, noise), "group_commit: "+mode, fmt.Sprintf("label: load-%d", k))
	b.replies = append(b.replies, reply)
	if reply.Status != "Success" && (!strings.Contains(reply.Message, "unavailable") || !strings.Contains(reply.Message, "space")) {
		t.Errorf("load %d in %s should say that space is short, and invite a retry: %s", k, mode, reply.Message)
	}
	return reply
}

func (b *bulkyLoads) verify(t *testing.T) {
	t.Helper()
	b.Exec(t, "ADMIN FLUSH")
	copies := map[string]int{}
	for _, row := range b.Exec(t, "SELECT k FROM d.t") {
		copies[row[0]]++
	}
	for k, reply := range b.replies {
		acknowledged, unknown := reply.Status == "Success", strings.Contains(reply.Message, "unknown")
		if got := copies[strconv.Itoa(k)]; got > 1 || acknowledged && got == 0 || !acknowledged && !unknown && got == 1 {
			t.Errorf("load %d is stored %d times after %s: %s", k, got, reply.Status, reply.Message)
		}
	}
}

func TestAFullFilesystemLosesNothingAndHealsByItself(t *testing.T) {
	dir := smallFilesystem(t)
	b := startBulky(t, "data_dir="+filepath.Join(dir, "data"))
	for _, mode := range modes {
		if reply := b.send(t, mode); reply.Status != "Success" {
			t.Fatalf("with room: %+v", reply)
		}
	}
	free := fill(t, dir)
	for _, mode := range modes {
		// Space that the logs had reserved lasts a while.
		var reply testclient.LoadReply
		testclient.Eventually(t, "a refusal in "+mode, func() bool { reply = b.send(t, mode); return reply.Status != "Success" })
		t.Logf("%s, on load %d: %s", mode, len(b.replies), reply.Message)
	}
	b.Log.Await(t, "ERROR", "loads are stopped")
	b.Expect(t, "SELECT min(k) FROM d.t", "0")

	free()
	for _, mode := range modes {
		testclient.Eventually(t, "success in "+mode, func() bool { return b.send(t, mode).Status == "Success" })
	}
	b.verify(t)

	// With the ballast gone too, a start may fail, but must say why and harm nothing.
	b.send(t, "async_mode")
	b.Kill(t)
	if err := os.Remove(filepath.Join(dir, "data", "RESERVE")); err != nil {
		t.Fatal(err)
	}
	free = fill(t, dir)
	logged := len(b.Log.String())
	b.Launch(t)
	if b.Await(t) != nil {
		expectText(t, b.Log.String()[logged:], "no space left")
	}
	free()
	b.Restart(t)
	b.verify(t)
}

func TestAFullWALFilesystemOnlyMakesAsyncLoadsWait(t *testing.T) {
	dir := smallFilesystem(t)
	b := startBulky(t, "group_commit_wal_path="+filepath.Join(dir, "wal"))
	fellBack := func() bool {
		before := b.Metric(t, "group_commit_fallback_count")
		reply := b.send(t, "async_mode")
		if reply.Status != "Success" {
			t.Fatalf("%+v", reply)
		}
		counted := b.Metric(t, "group_commit_fallback_count") > before
		if counted != (len(reply.Warnings) > 0) {
			t.Errorf("the metric says fallback=%t, and the reply %+v", counted, reply)
		}
		return counted
	}
	if fellBack() {
		t.Error("a fallback with room to spare")
	}
	free := fill(t, dir)
	testclient.Eventually(t, "a fallback", fellBack)
	b.Log.Await(t, "WARN", "reason=")
	free()
	testclient.Eventually(t, "the end of the fallbacks", func() bool { return !fellBack() })
	b.Restart(t)
	b.verify(t)
}

func TestAFullWALFilesystemAtTheStartDoesNotShrinkTheWALForGood(t *testing.T) {
	dir := smallFilesystem(t)
	little := filepath.Join(dir, "little")
	if err := os.WriteFile(little, make([]byte, megabyte/2), 0o600); err != nil {
		t.Fatal(err)
	}
	free := fill(t, dir)
	if err := os.Remove(little); err != nil {
		t.Fatal(err)
	}
	b := startBulky(t, "group_commit_wal_path="+filepath.Join(dir, "wal"))
	if reply := b.send(t, "async_mode"); len(reply.Warnings) == 0 {
		t.Errorf("no fallback on a disk that is nearly full: %+v", reply)
	}
	free()
	testclient.Eventually(t, "the end of the fallbacks", func() bool { return len(b.send(t, "async_mode").Warnings) == 0 })
	b.verify(t)
}
