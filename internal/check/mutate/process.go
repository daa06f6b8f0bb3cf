package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"time"
)

const (
	memoryLimitKB = 1 << 20
	// stallLimit ends a process that waits without computing. A busy machine could be the cause, so it is no catch.
	stallLimit = 5 * time.Minute
)

var errStalled = errors.New("the check stalled")

// process is one run of a check.
type process struct {
	dir  string
	args []string
	env  []string
	// cpuLimit ends a runaway. Unlike a limit by the clock, it means the same on a busy machine.
	cpuLimit time.Duration
}

type outcome struct {
	output string
	cpu    time.Duration
	// failure says in a line why the check failed, and is empty if it passed.
	failure string
}

var failureLine = regexp.MustCompile(`(?m)^(?:--- FAIL: |panic: |fatal error: )(.{1,100})`)

// run returns an error only if the check reached no verdict.
func (p process) run(work string) (outcome, error) {
	temp, err := os.MkdirTemp(work, "")
	if err != nil {
		return outcome{}, err
	}
	defer os.RemoveAll(temp)
	ctx, cancel := context.WithTimeout(context.Background(), stallLimit+10*p.cpuLimit)
	defer cancel()

	limits := fmt.Sprintf(`ulimit -c 0 && ulimit -t %d && ulimit -d %d && exec "$@"`, int(p.cpuLimit.Seconds()), memoryLimitKB)
	command := exec.CommandContext(ctx, "sh", append([]string{"-c", limits, "sh"}, p.args...)...)
	command.Dir = p.dir
	command.Env = append(os.Environ(), "TMPDIR="+temp, "GOMAXPROCS=1", "GOGC=400", "RAPID_NOFAILFILE=true", "RAPID_SHRINKTIME=1ms")
	command.Env = append(command.Env, p.env...)
	command.WaitDelay = time.Second
	output, err := command.CombinedOutput()
	if ctx.Err() != nil {
		return outcome{}, errStalled
	}
	if command.ProcessState == nil {
		return outcome{}, err
	}
	o := outcome{output: string(output), cpu: command.ProcessState.UserTime() + command.ProcessState.SystemTime()}
	if line := failureLine.FindStringSubmatch(o.output); err != nil && line != nil {
		o.failure = line[1]
	} else if err != nil {
		o.failure = fmt.Sprintf("%v after %v of CPU", err, o.cpu.Round(time.Second))
	}
	return o, nil
}
