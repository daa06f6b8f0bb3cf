package config

import (
	"errors"
	"fmt"
	"strings"
)

// Cluster holds the settings of a frontend or a backend that runs as a process of its own.
type Cluster struct {
	Addr                             string
	AdvertiseAddr, AdvertiseHTTPAddr string
	Frontends                        []string
	Token, TokenFile                 string
	TLSCAFile                        string

	EtcdEndpoints          []string
	EtcdPrefix, EtcdCAFile string
	EtcdUser, EtcdPassword string
	EtcdShared             bool

	SharedDir                      string
	S3Endpoint, S3Bucket, S3Prefix string
	S3Region                       string
	S3AccessKey, S3SecretKey       string
	S3CacheLimit                   int64
}

// minTokenLength keeps a token from being guessed by whoever has recorded a handshake.
const minTokenLength = 16

func (c *Cluster) keys() []key {
	return []key{
		{"cluster_addr", "127.0.0.1:9020", vital, address(&c.Addr)},
		{"advertise_cluster_addr", "", vital, optional(&c.AdvertiseAddr, address)},
		{"advertise_http_addr", "", vital, optional(&c.AdvertiseHTTPAddr, address)},
		{"cluster_frontends", "", vital, list(&c.Frontends, address)},
		{"cluster_token", "", vital | secret, verbatim(&c.Token)},
		{"cluster_token_file", "", vital | path, verbatim(&c.TokenFile)},
		{"cluster_tls_ca_file", "", vital | path, verbatim(&c.TLSCAFile)},
		{"etcd_endpoints", "", vital, list(&c.EtcdEndpoints, required)},
		{"etcd_prefix", "/carpool", vital, required(&c.EtcdPrefix)},
		{"etcd_tls_ca_file", "", vital | path, verbatim(&c.EtcdCAFile)},
		{"etcd_user", "", vital, verbatim(&c.EtcdUser)},
		{"etcd_password", "", vital | secret, verbatim(&c.EtcdPassword)},
		{"etcd_shared", "false", vital, boolean(&c.EtcdShared)},
		{"shared_dir", "", vital | path, verbatim(&c.SharedDir)},
		{"s3_endpoint", "", vital, verbatim(&c.S3Endpoint)},
		{"s3_bucket", "", vital, verbatim(&c.S3Bucket)},
		{"s3_prefix", "", vital, verbatim(&c.S3Prefix)},
		{"s3_region", "us-east-1", vital, required(&c.S3Region)},
		{"s3_access_key", "", vital | secret, verbatim(&c.S3AccessKey)},
		{"s3_secret_key", "", vital | secret, verbatim(&c.S3SecretKey)},
		{"s3_cache_limit", "10GB", tuning, size(&c.S3CacheLimit, 1<<20, 1<<50)},
	}
}

func optional(target *string, kind func(*string) field) field {
	return bindString(target, func(text string) (string, error) {
		if text == "" {
			return "", nil
		}
		return text, kind(new(string)).set(text)
	})
}

func list(target *[]string, kind func(*string) field) field {
	return bind(target, "string", func(text string) (items []string, err error) {
		items = strings.FieldsFunc(text, func(c rune) bool { return c == ',' || c == ' ' })
		for _, item := range items {
			if err := kind(new(string)).set(item); err != nil {
				return nil, err
			}
		}
		return items, nil
	}, func(items []string) string { return strings.Join(items, ",") })
}

// resolveCluster refuses settings that do not fit the role. A node that guessed could split the data in two.
func (s *Settings) resolveCluster() (err error) {
	c := &s.Cluster
	if s.Role == "all" {
		for _, key := range c.keys() {
			if key.initial == "" && key.field.text() != "" {
				return fmt.Errorf("%s is for a node of a cluster: give --role frontend or --role backend", key.name)
			}
		}
		return nil
	}
	if c.Token, err = readSecret("cluster_token", c.Token, c.TokenFile); err != nil {
		return err
	}
	s3 := c.S3Endpoint+c.S3Bucket+c.S3Prefix+c.S3AccessKey+c.S3SecretKey != ""
	etcd := len(c.EtcdEndpoints) > 0
	switch {
	case len(c.Token) < minTokenLength:
		return fmt.Errorf("a %s needs a cluster_token of at least %d characters, the same on every node", s.Role, minTokenLength)
	case s3 == (c.SharedDir != ""):
		return fmt.Errorf("a %s needs one place for its rowsets: shared_dir, or the s3_ settings", s.Role)
	case s3 && (c.S3Endpoint == "" || c.S3Bucket == "" || c.S3AccessKey == "" || c.S3SecretKey == ""):
		return errors.New("a bucket needs s3_endpoint, s3_bucket, s3_access_key and s3_secret_key; they are looked up nowhere else")
	case len(c.Frontends) == 0 && (s.Role == "backend" || etcd):
		return fmt.Errorf("a %s needs cluster_frontends, the cluster_addr of each frontend", s.Role)
	case s.Role == "frontend" && !etcd && len(c.Frontends) > 1:
		return errors.New("several frontends need etcd_endpoints")
	case c.TLSCAFile != "" && s.TLSCertFile == "":
		return errors.New("cluster_tls_ca_file needs tls_cert_file and tls_key_file")
	}
	return nil
}
