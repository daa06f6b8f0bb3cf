// Package local runs a whole cluster on loopback, as child processes: etcd, two frontends and three backends.
// It is for trying a cluster out, and for measuring one.
package local

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/carpooldb/carpool/internal/base/loopback"
)

const (
	frontends = 2
	backends  = 3
	nodes     = frontends + backends
	// patience bounds the cluster's start, and each process's stop.
	patience = time.Minute
)

// Options says where the cluster lives.
type Options struct {
	// Dir gets a data directory and a log for each process. A cluster that was there before carries on.
	Dir string
	// The nodes' ports count up from these. With 0 they take free ones.
	MySQLPort, HTTPPort int
	// Serve returns the command that runs a node with these KEY=VALUE settings.
	Serve func(settings []string) *exec.Cmd
}

// Node is one frontend or backend.
type Node struct {
	Name, MySQLAddr, HTTPAddr string
	Pid                       int
}

// Cluster is running.
type Cluster struct {
	// Nodes has the frontends first.
	Nodes []Node
	// SharedDir has the rowsets and the checkpoints.
	SharedDir string
	processes []*process
}

type process struct {
	name, logPath string
	command       *exec.Cmd
	// exited is closed once err is set.
	exited chan struct{}
	err    error
}

// Start returns once every node takes requests.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// etcd has two ports, and each node three.
	free, releasePorts, err := loopback.Reserve(2 + 3*nodes)
	if err != nil {
		return nil, err
	}
	defer releasePorts()
	c := &Cluster{SharedDir: filepath.Join(options.Dir, "shared")}
	if err := c.start(ctx, options, free); err != nil {
		return nil, errors.Join(err, c.Stop())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, options Options, free []string) error {
	if err := os.MkdirAll(options.Dir, 0o700); err != nil {
		return err
	}
	etcd, peer := "http://"+free[0], "http://"+free[1]
	links, free := free[2:2+nodes], free[2+nodes:]
	err := c.launch(options.Dir, "etcd", exec.Command("etcd", "--data-dir", filepath.Join(options.Dir, "etcd"),
		"--listen-client-urls", etcd, "--advertise-client-urls", etcd, "--listen-peer-urls", peer,
		"--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer))
	if err != nil {
		return fmt.Errorf("%w; Debian has it as etcd-server", err)
	}
	if err := c.await(ctx, "etcd", etcd+"/health"); err != nil {
		return err
	}
	tokenFile := filepath.Join(options.Dir, "token")
	if err := os.WriteFile(tokenFile, []byte(rand.Text()), 0o600); err != nil {
		return err
	}
	for i := range nodes {
		role, number := "frontend", i+1
		if i >= frontends {
			role, number = "backend", number-frontends
		}
		n := Node{
			Name:      role + "-" + strconv.Itoa(number),
			MySQLAddr: portOr(options.MySQLPort, i, free[i]), HTTPAddr: portOr(options.HTTPPort, i, free[nodes+i]),
		}
		command := options.Serve([]string{
			"role=" + role, "data_dir=" + filepath.Join(options.Dir, n.Name), "shared_dir=" + c.SharedDir,
			"mysql_addr=" + n.MySQLAddr, "http_addr=" + n.HTTPAddr, "cluster_addr=" + links[i],
			"cluster_frontends=" + strings.Join(links[:frontends], ","), "etcd_endpoints=" + etcd, "cluster_token_file=" + tokenFile,
		})
		if err := c.launch(options.Dir, n.Name, command); err != nil {
			return err
		}
		n.Pid = command.Process.Pid
		c.Nodes = append(c.Nodes, n)
	}
	for _, n := range c.Nodes {
		if err := c.await(ctx, n.Name, "http://"+n.HTTPAddr+"/api/health"); err != nil {
			return err
		}
	}
	return nil
}

func portOr(first, offset int, free string) string {
	if first == 0 {
		return free
	}
	return "127.0.0.1:" + strconv.Itoa(first+offset)
}

func (c *Cluster) launch(dir, name string, command *exec.Cmd) error {
	log, err := os.OpenFile(filepath.Join(dir, name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command.Stdout, command.Stderr, command.SysProcAttr = log, log, childAttributes()
	if err := command.Start(); err != nil {
		return fmt.Errorf("cannot start %s: %w", name, err)
	}
	p := &process{name: name, logPath: log.Name(), command: command, exited: make(chan struct{})}
	c.processes = append(c.processes, p)
	go func() {
		p.err = command.Wait()
		close(p.exited)
	}()
	return nil
}

// await waits for a health check to pass, unless any process exits first.
func (c *Cluster) await(ctx context.Context, name, url string) error {
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Second}
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		for _, p := range c.processes {
			select {
			case <-p.exited:
				return fmt.Errorf("%s has exited", p.name)
			default:
			}
		}
		if response, err := client.Get(url); err == nil {
			if response.Body.Close(); response.StatusCode == http.StatusOK {
				return nil
			}
		}
	}
	return fmt.Errorf("%s does not answer: %w", name, ctx.Err())
}

// Stop ends the backends, then the frontends, then etcd, so that each can finish its work.
func (c *Cluster) Stop() (err error) {
	for _, p := range slices.Backward(c.processes) {
		_ = p.command.Process.Signal(syscall.SIGTERM) // It may have gone already.
		kill := time.AfterFunc(patience, func() { _ = p.command.Process.Kill() })
		<-p.exited
		kill.Stop()
		// A signal is no failure: etcd ends by one, and people kill nodes to see what happens.
		if p.command.ProcessState.ExitCode() > 0 {
			log, _ := os.ReadFile(p.logPath)
			err = errors.Join(err, fmt.Errorf("%s: %w; %s ends:\n%s", p.name, p.err, p.logPath, log[max(0, len(log)-1024):]))
		}
	}
	return err
}
