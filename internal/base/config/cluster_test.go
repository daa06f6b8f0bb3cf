package config

import (
	"strings"
	"testing"
)

func TestClusterSettingsMustFitTheRole(t *testing.T) {
	const (
		token   = " cluster_token=0123456789abcdef"
		backend = "role=backend cluster_frontends=a:1,b:2" + token
		bucket  = " s3_endpoint=http://s3 s3_bucket=b s3_access_key=k"
	)
	for given, want := range map[string]string{
		backend + " shared_dir=d":                      "",
		backend + bucket + " s3_secret_key=s":          "",
		"role=frontend shared_dir=d" + token:           "",
		"etcd_endpoints=e:1":                           "give --role",
		backend + " shared_dir=d cluster_token=short":  "at least 16",
		backend + " shared_dir=d cluster_token_file=f": "not both",
		backend:                            "one place for its rowsets",
		backend + " shared_dir=d" + bucket: "one place for its rowsets",
		backend + bucket:                   "s3_secret_key",
		backend + " shared_dir=d cluster_frontends=":          "needs cluster_frontends",
		backend + " shared_dir=d cluster_frontends=a:1,b":     "HOST:PORT",
		backend + " shared_dir=d role=frontend":               "need etcd_endpoints",
		backend + " shared_dir=d cluster_tls_ca_file=ca":      "needs tls_cert_file",
		backend + " shared_dir=d advertise_http_addr=nowhere": "HOST:PORT",
	} {
		_, _, err := Load(Sources{Set: strings.Fields(given)})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", given, err, want)
		}
	}
}
