package bucket

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/minio/minio-go/v7"
)

const (
	// partBytes bounds an upload's memory. S3 takes 10,000 parts, so a file can have 80 GB.
	partBytes = 8 << 20
	// abortTimeout is short, since List and Remove find an upload that stays.
	abortTimeout = 2 * time.Second
)

// Write stores what write produces. After an error the name holds either its old contents or all of the new.
func (b *Bucket) Write(name string, write func(io.Writer) error) error {
	return b.WriteContext(context.Background(), name, write)
}

// WriteContext is Write, until ctx ends.
func (b *Bucket) WriteContext(ctx context.Context, name string, write func(io.Writer) error) error {
	u := &upload{bucket: b, ctx: ctx, key: b.key(name)}
	err := write(u)
	if err == nil {
		err = u.finish()
	}
	if err != nil && u.id != "" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		_ = b.abort(ctx, u.key, u.id)
	}
	return b.explain("write", name, err)
}

// upload is one request if the file fits a part, and a multipart upload if not.
type upload struct {
	bucket  *Bucket
	ctx     context.Context
	key, id string
	pending []byte
	parts   []minio.CompletePart
	err     error
}

func (u *upload) Write(data []byte) (written int, err error) {
	for written < len(data) && u.err == nil {
		if len(u.pending) == partBytes {
			u.err = u.sendPart()
			continue
		}
		n := min(len(data)-written, partBytes-len(u.pending))
		u.pending, written = append(u.pending, data[written:written+n]...), written+n
	}
	return written, u.err
}

// digest lets the service refuse a body that was damaged on the way.
func (u *upload) digest() string {
	sum := md5.Sum(u.pending)
	return base64.StdEncoding.EncodeToString(sum[:])
}

func (u *upload) sendPart() error {
	if u.id == "" {
		err := u.bucket.request(u.ctx, func(ctx context.Context, _ func()) (err error) {
			u.id, err = u.bucket.client.NewMultipartUpload(ctx, u.bucket.config.Bucket, u.key, minio.PutObjectOptions{})
			return err
		})
		if err != nil {
			return err
		}
	}
	number, options := len(u.parts)+1, minio.PutObjectPartOptions{Md5Base64: u.digest(), DisableContentSha256: true}
	return u.bucket.request(u.ctx, func(ctx context.Context, _ func()) error {
		part, err := u.bucket.client.PutObjectPart(ctx, u.bucket.config.Bucket, u.key, u.id, number, bytes.NewReader(u.pending), int64(len(u.pending)), options)
		if err == nil {
			// A new buffer, since the transport may still be reading this one for an attempt that failed.
			u.parts, u.pending = append(u.parts, minio.CompletePart{PartNumber: number, ETag: part.ETag}), nil
		}
		return err
	})
}

func (u *upload) finish() error {
	if u.err != nil {
		return u.err
	}
	if u.id == "" {
		digest, options := u.digest(), minio.PutObjectOptions{DisableContentSha256: true}
		return u.bucket.request(u.ctx, func(ctx context.Context, _ func()) error {
			_, err := u.bucket.client.PutObject(ctx, u.bucket.config.Bucket, u.key, bytes.NewReader(u.pending), int64(len(u.pending)), digest, "", options)
			return err
		})
	}
	if err := u.sendPart(); err != nil {
		return err
	}
	return u.bucket.request(u.ctx, func(ctx context.Context, _ func()) error {
		_, err := u.bucket.client.CompleteMultipartUpload(ctx, u.bucket.config.Bucket, u.key, u.id, u.parts, minio.PutObjectOptions{})
		return err
	})
}

// Read returns a file's contents, or [io/fs.ErrNotExist].
func (b *Bucket) Read(name string) ([]byte, error) {
	var contents bytes.Buffer
	if err := b.Download(context.Background(), name, &contents); err != nil {
		return nil, err
	}
	return contents.Bytes(), nil
}

// Download streams a file to out. A transfer that breaks goes on from where it was, and fails if the file has
// been replaced meanwhile.
func (b *Bucket) Download(ctx context.Context, name string, out io.Writer) error {
	var (
		copied int64
		whole  minio.ObjectInfo
	)
	buffer := make([]byte, 64<<10)
	return b.explain("read", name, b.request(ctx, func(ctx context.Context, progress func()) error {
		var options minio.GetObjectOptions
		if copied > 0 {
			options.Set("Range", fmt.Sprintf("bytes=%d-", copied))
		}
		body, info, _, err := b.client.GetObject(ctx, b.config.Bucket, b.key(name), options)
		if err != nil {
			return err
		}
		defer body.Close()
		if copied == 0 {
			whole = info
		} else if info.ETag != whole.ETag || info.Size != whole.Size-copied {
			return final{fmt.Errorf("the file changed after byte %d was read", copied)}
		}
		for err == nil {
			var n int
			n, err = body.Read(buffer)
			if _, err := out.Write(buffer[:n]); err != nil {
				return final{err}
			}
			copied += int64(n)
			progress()
		}
		if errors.Is(err, io.EOF) && copied >= whole.Size {
			return nil
		}
		return err
	}))
}
