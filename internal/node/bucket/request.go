package bucket

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"time"

	"github.com/minio/minio-go/v7"
)

const firstPause, longestPause = 50 * time.Millisecond, 2 * time.Second

// final marks an error that another try cannot mend.
type final struct{ error }

// request runs send until it succeeds, fails for good or has had its attempts. Calling progress restarts an
// attempt's time-out.
func (b *Bucket) request(ctx context.Context, send func(ctx context.Context, progress func()) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(b.open, func() { cancel(context.Cause(b.open)) })()
	for attempt, pause := 1, firstPause; ; attempt, pause = attempt+1, min(2*pause, longestPause) {
		err := b.attempt(ctx, send)
		var stop final
		switch reply := minio.ToErrorResponse(err); {
		case err == nil:
			return nil
		case errors.As(err, &stop):
			return stop.error
		case reply.Code == minio.NoSuchKey:
			return fs.ErrNotExist
		case refused(reply):
			return fmt.Errorf("%s: %w", reply.Code, err)
		case attempt == b.config.Attempts:
			return fmt.Errorf("gave up at attempt %d: %w", attempt, err)
		}
		select {
		case <-time.After(pause + rand.N(pause)):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (b *Bucket) attempt(ctx context.Context, send func(context.Context, func()) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	timer := time.AfterFunc(b.config.Timeout, func() {
		cancel(fmt.Errorf("no answer within %v: %w", b.config.Timeout, os.ErrDeadlineExceeded))
	})
	defer timer.Stop()
	err := send(ctx, func() { timer.Reset(b.config.Timeout) })
	if err != nil && ctx.Err() != nil && !errors.As(err, new(final)) {
		return context.Cause(ctx)
	}
	return err
}

// refused reports whether the service understood the request and would say the same again.
func refused(reply minio.ErrorResponse) bool {
	switch {
	case reply.Code == "RequestTimeout", reply.Code == "BadDigest", reply.Code == "OperationAborted":
		return false
	case reply.StatusCode == http.StatusRequestTimeout, reply.StatusCode == http.StatusTooManyRequests:
		return false
	}
	return reply.StatusCode >= 300 && reply.StatusCode < 500
}
