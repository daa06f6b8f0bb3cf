// Package buckettest starts an S3 server on loopback for a test. The server is moto, which the script
// internal/node/bucket/install fetches.
package buckettest

import (
	"cmp"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/carpooldb/carpool/internal/check/daemontest"
	"github.com/carpooldb/carpool/internal/node/bucket"
)

// Start runs a server that ends with the test, and returns the settings for an empty bucket in it.
func Start(t testing.TB) bucket.Config {
	t.Helper()
	cache := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(os.Getenv("HOME"), ".cache"))
	program := filepath.Join(cache, "carpool", "moto", "bin", "moto_server")
	if _, err := os.Stat(program); err != nil {
		t.Fatalf("this test needs an S3 server; run internal/node/bucket/install: %v", err)
	}
	address := daemontest.Addresses(t, 1)[0]
	host, port, _ := net.SplitHostPort(address)
	config := bucket.Config{Endpoint: "http://" + address, Region: "us-east-1", Bucket: "carpool", AccessKey: "test", SecretKey: "test-secret"}
	daemontest.Start(t, config.Endpoint+"/moto-api/", program, "--host", host, "--port", port)
	client, err := minio.New(address, &minio.Options{Creds: credentials.NewStaticV4(config.AccessKey, config.SecretKey, ""), Region: config.Region})
	if err == nil {
		err = client.MakeBucket(t.Context(), config.Bucket, minio.MakeBucketOptions{})
	}
	if err != nil {
		t.Fatal(err)
	}
	return config
}
