package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// processTimeout bounds a server's start, and its stop.
const processTimeout = 2 * time.Minute

// process is a server that the benchmark started.
type process struct {
	command    *exec.Cmd
	stopSignal os.Signal
	logPath    string
	// exited is closed once err is set.
	exited chan struct{}
	err    error
}

// startProcess runs a program as owner, or as the current user if that is nil, with its log in dir.
func startProcess(dir string, owner *syscall.Credential, program string, arguments ...string) (*process, error) {
	log, err := os.Create(filepath.Join(dir, "server.log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	command := exec.Command(program, arguments...)
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
	if owner != nil {
		command.Dir = dir // the current directory may be closed to the owner
	}
	if err := command.Start(); err != nil {
		return nil, err
	}
	p := &process{command: command, stopSignal: syscall.SIGTERM, logPath: log.Name(), exited: make(chan struct{})}
	go func() {
		p.err = command.Wait()
		close(p.exited)
	}()
	return p, nil
}

// await returns once ready succeeds.
func (p *process) await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, processTimeout)
	defer cancel()
	for {
		err := ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-p.exited:
			return errors.New("the server exited before it answered")
		case <-ctx.Done():
			return fmt.Errorf("the server does not answer: %w", err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// stop ends the process. If it failed, now or earlier, the error holds the end of its log.
func (p *process) stop() error {
	_ = p.command.Process.Signal(p.stopSignal)
	defer time.AfterFunc(processTimeout, func() { _ = p.command.Process.Kill() }).Stop()
	<-p.exited
	if p.err == nil {
		return nil
	}
	log, _ := os.ReadFile(p.logPath)
	return fmt.Errorf("%s: %w; its log ends:\n%s", p.command.Path, p.err, log[max(0, len(log)-4096):])
}

func runProgram(ctx context.Context, dir string, owner *syscall.Credential, program string, arguments ...string) error {
	ctx, cancel := context.WithTimeout(ctx, processTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, program, arguments...)
	command.Dir, command.SysProcAttr = dir, &syscall.SysProcAttr{Credential: owner}
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}

// handOver gives dir to the named user if this process is root's, as whom the peers refuse to run.
func handOver(dir, name string) (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	account, err := user.Lookup(name)
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return nil, err
	}
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, os.Chown(dir, uid, gid)
}
