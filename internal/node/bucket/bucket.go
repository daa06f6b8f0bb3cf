// Package bucket keeps whole files under a prefix of an S3 bucket.
//
// It talks to the configured endpoint with the configured credentials, and to nothing else: it reads no
// environment variable, profile or instance metadata, and uses no proxy. The service must be strongly
// consistent, as Amazon S3 is.
package bucket

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/carpooldb/carpool/core"
)

// Config says where the files are. The bucket must exist.
type Config struct {
	// Endpoint is a URL, such as https://s3.eu-west-1.amazonaws.com.
	Endpoint, Region string
	// Prefix is a folder in Bucket, and may be empty.
	Bucket, Prefix       string
	AccessKey, SecretKey string
	// TLS replaces the system's settings for an https endpoint.
	TLS *tls.Config
	// Timeout bounds a request, or in a download or a listing the wait for more. The default is 30 s.
	Timeout time.Duration
	// Attempts bounds the tries of a request. The default is 4.
	Attempts int
}

// Bucket is a folder of a bucket. It is safe for concurrent use.
type Bucket struct {
	client    *minio.Core
	transport *http.Transport
	config    Config
	// open ends at Close.
	open  context.Context
	close context.CancelCauseFunc
}

var _ core.Files = (*Bucket)(nil)

// Open checks the configuration. It sends no request.
func Open(config Config) (*Bucket, error) {
	endpoint, err := url.Parse(config.Endpoint)
	switch {
	case err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" ||
		endpoint.User != nil || strings.Trim(endpoint.Path, "/")+endpoint.RawQuery != "":
		// Not quoted, since it may hold a password.
		return nil, errors.New("the S3 endpoint must be http://HOST[:PORT] or https://HOST[:PORT]")
	case config.TLS != nil && endpoint.Scheme != "https":
		return nil, errors.New("TLS settings need an https S3 endpoint")
	case config.Region == "":
		return nil, errors.New("the S3 region is not set")
	case config.AccessKey == "" || config.SecretKey == "":
		return nil, errors.New("the S3 access key and secret key must both be set; Carpool looks for them nowhere else")
	case config.Timeout < 0 || config.Attempts < 0:
		return nil, errors.New("the S3 time-out and attempts cannot be negative")
	}
	if err := s3utils.CheckValidBucketName(config.Bucket); err != nil {
		return nil, fmt.Errorf("S3 bucket %q: %w", config.Bucket, err)
	}
	if config.Prefix = strings.Trim(config.Prefix, "/"); config.Prefix != "" && !fs.ValidPath(config.Prefix) {
		return nil, fmt.Errorf("the S3 prefix %q has an element that is empty, . or .., or is not UTF-8", config.Prefix)
	}
	config.Timeout, config.Attempts = cmp.Or(config.Timeout, 30*time.Second), cmp.Or(config.Attempts, 4)
	transport := &http.Transport{
		TLSClientConfig: config.TLS, TLSHandshakeTimeout: config.Timeout,
		MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute, DisableCompression: true,
	}
	client, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds:     credentials.NewStaticV4(config.AccessKey, config.SecretKey, ""),
		Secure:    endpoint.Scheme == "https",
		Region:    config.Region,
		Transport: transport,
		// Its own retries share one deadline, so a request that hangs would use up all of them.
		MaxRetries: 1,
	})
	if err != nil {
		return nil, fmt.Errorf("S3 endpoint: %w", err)
	}
	b := &Bucket{client: client, transport: transport, config: config}
	b.open, b.close = context.WithCancelCause(context.Background())
	return b, nil
}

// Folder returns a folder inside this one. The two share connections.
func (b *Bucket) Folder(name string) *Bucket {
	inner := *b
	inner.config.Prefix = path.Join(b.config.Prefix, name)
	return &inner
}

// Close fails the requests under way and those to come, in every folder, and drops the connections.
func (b *Bucket) Close() {
	b.close(errors.New("the connection to the bucket is closed"))
	b.transport.CloseIdleConnections()
}

func (b *Bucket) key(name string) string { return strings.TrimPrefix(b.config.Prefix+"/"+name, "/") }

func (b *Bucket) explain(action, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s s3://%s/%s: %w", action, b.config.Bucket, b.key(name), err)
}

// List names the files and the unfinished uploads, sorted. It leaves out inner folders.
func (b *Bucket) List() ([]string, error) { return b.ListContext(context.Background()) }

// ListContext is List, until ctx ends.
func (b *Bucket) ListContext(ctx context.Context) ([]string, error) {
	var names []string
	add := func(key string) {
		if name := strings.TrimPrefix(key, b.key("")); name != "" && !strings.Contains(name, "/") {
			names = append(names, name)
		}
	}
	// Uploads come first, so that one that finishes meanwhile is not missed.
	uploads, err := b.uploads(ctx, b.key(""))
	if err == nil {
		err = b.request(ctx, func(ctx context.Context, progress func()) error {
			names = nil
			for object := range b.client.ListObjectsIter(ctx, b.config.Bucket, minio.ListObjectsOptions{Prefix: b.key("")}) {
				if object.Err != nil {
					return object.Err
				}
				add(object.Key)
				progress()
			}
			return ctx.Err() // A cancelled listing just stops.
		})
	}
	if err != nil {
		return nil, b.explain("list", "", err)
	}
	for _, upload := range uploads {
		add(upload.Key)
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

func (b *Bucket) uploads(ctx context.Context, prefix string) (uploads []minio.ObjectMultipartInfo, err error) {
	page := minio.ListMultipartUploadsResult{IsTruncated: true}
	for page.IsTruncated && err == nil {
		key, id := page.NextKeyMarker, page.NextUploadIDMarker
		err = b.request(ctx, func(ctx context.Context, _ func()) (err error) {
			page, err = b.client.ListMultipartUploads(ctx, b.config.Bucket, prefix, key, id, "", 1000)
			return err
		})
		uploads = append(uploads, page.Uploads...)
	}
	return uploads, err
}

// Remove deletes a file and its unfinished uploads. A missing one is no error.
func (b *Bucket) Remove(name string) error { return b.RemoveContext(context.Background(), name) }

// RemoveContext is Remove, until ctx ends.
func (b *Bucket) RemoveContext(ctx context.Context, name string) error {
	uploads, err := b.uploads(ctx, b.key(name))
	for _, upload := range uploads {
		if err == nil && upload.Key == b.key(name) {
			err = b.abort(ctx, upload.Key, upload.UploadID)
		}
	}
	if err == nil {
		err = b.request(ctx, func(ctx context.Context, _ func()) error {
			return b.client.RemoveObject(ctx, b.config.Bucket, b.key(name), minio.RemoveObjectOptions{})
		})
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return b.explain("remove", name, err)
}

func (b *Bucket) abort(ctx context.Context, key, uploadID string) error {
	return b.request(ctx, func(ctx context.Context, _ func()) error {
		err := b.client.AbortMultipartUpload(ctx, b.config.Bucket, key, uploadID)
		if minio.ToErrorResponse(err).Code == minio.NoSuchUpload {
			return nil
		}
		return err
	})
}
