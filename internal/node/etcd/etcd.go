// Package etcd keeps a cluster's commit log in etcd, and elects its leader there.
//
// The keys under a cluster's prefix, with numbers in 20 decimal digits:
//
//	head/term, head/floor   "v1:" and the number; absent means zero
//	log/KEY                 a byte 1 and the value; or, for a value too large for one request, a byte 2,
//	                        its SHA-256 and the count of its pieces (4 bytes, big-endian)
//	pieces/KEY/SHA/INDEX    a piece of such a value
//	leader                  the leader's address, under its lease
package etcd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"
)

// Config says where a cluster's keys are.
type Config struct {
	// Endpoints are HOST:PORT, or URLs.
	Endpoints []string
	// Prefix sets the cluster's keys apart from all others, as in /carpool/orders.
	Prefix         string
	TLS            *tls.Config
	User, Password string
	// Timeout bounds a request. The default is 5 s.
	Timeout time.Duration
	// Shared is for an etcd that others use too. Compaction, defragmentation and alarms affect all of an etcd's
	// users, so they are then left to its operator.
	Shared bool
	// Logger hears of trouble that no call returns. It may be nil.
	Logger *slog.Logger
}

// Client is a cluster's place in etcd. It is safe for concurrent use.
type Client struct {
	etcd   *clientv3.Client
	config Config

	reclaiming  sync.Mutex
	reclaimedAt time.Time
}

// Open returns a client. Unless it has to log in, it does not wait for etcd to answer.
func Open(config Config) (*Client, error) {
	config.Prefix = strings.TrimRight(config.Prefix, "/") + "/"
	switch {
	case len(config.Endpoints) == 0:
		return nil, errors.New("no etcd endpoint is set")
	case config.Prefix == "/":
		return nil, errors.New("the etcd prefix is not set")
	case (config.User == "") != (config.Password == ""):
		return nil, errors.New("the etcd user and password must be set together")
	case config.Timeout < 0:
		return nil, errors.New("the etcd time-out cannot be negative")
	}
	for _, endpoint := range config.Endpoints {
		if config.TLS != nil && strings.HasPrefix(endpoint, "http://") {
			return nil, fmt.Errorf("the etcd endpoint %q would not use the TLS settings", endpoint)
		}
	}
	config.Timeout = cmp.Or(config.Timeout, 5*time.Second)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	// Left alone, gRPC would wait up to two minutes before it looks for a restarted etcd.
	reconnect := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second}
	settings := clientv3.Config{
		Endpoints: config.Endpoints, TLS: config.TLS, Username: config.User, Password: config.Password,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: config.Timeout,
		DialOptions: []grpc.DialOption{
			grpc.WithNoProxy(),
			grpc.WithChainUnaryInterceptor(keepDetail),
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: config.Timeout}),
		},
		Logger: zap.NewNop(),
	}
	if config.User != "" {
		settings.DialTimeout = config.Timeout
	}
	client, err := clientv3.New(settings)
	if err != nil {
		return nil, explain(config, err)
	}
	return &Client{etcd: client, config: config}, nil
}

// Close ends the calls under way and any leadership. Resign first, to hand over at once.
func (c *Client) Close() error {
	if err := c.etcd.Close(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func explain(config Config, err error) error {
	switch {
	case errors.Is(err, rpctypes.ErrNoSpace):
		err = ErrNoSpace
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("no answer within %v: %w", config.Timeout, err)
	}
	return fmt.Errorf("etcd at %s: %w", strings.Join(config.Endpoints, ","), err)
}

type detailKey struct{}

// keepDetail saves gRPC's account of a failure for call. The etcd client reports a refused connection or a bad
// certificate as a bare time-out.
func keepDetail(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if detail, ok := ctx.Value(detailKey{}).(*string); ok && err != nil {
		*detail = status.Convert(err).Message()
	}
	return err
}

// call sends a request under the time-out. If etcd is full, it makes room for the caller's next try.
func call[Reply any](ctx context.Context, c *Client, send func(context.Context) (Reply, error)) (Reply, error) {
	// A member that is cut off from the others then refuses at once.
	limited, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), c.config.Timeout)
	defer cancel()
	var detail string
	reply, err := send(context.WithValue(limited, detailKey{}, &detail))
	if err == nil {
		return reply, nil
	}
	if errors.Is(err, context.DeadlineExceeded) && detail != "" && detail != err.Error() {
		err = fmt.Errorf("%w (%s)", err, detail)
	}
	if errors.Is(err, rpctypes.ErrNoSpace) {
		c.reclaim(ctx)
	}
	return reply, explain(c.config, err)
}

func (c *Client) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return call(ctx, c, func(ctx context.Context) (*clientv3.GetResponse, error) { return c.etcd.Get(ctx, key, options...) })
}

func (c *Client) transact(ctx context.Context, guard clientv3.Cmp, changes ...clientv3.Op) (*clientv3.TxnResponse, error) {
	return call(ctx, c, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return c.etcd.Txn(ctx).If(guard).Then(changes...).Commit()
	})
}
