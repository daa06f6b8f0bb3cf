package etcd

import (
	"crypto/tls"
	"strings"
	"testing"
)

func TestBadSettingsAreNamed(t *testing.T) {
	endpoints := []string{"http://127.0.0.1:1"}
	for want, config := range map[string]Config{
		"endpoint": {Prefix: "/a"},
		"prefix":   {Endpoints: endpoints, Prefix: "/"},
		"password": {Endpoints: endpoints, Prefix: "/a", User: "root"},
		"time-out": {Endpoints: endpoints, Prefix: "/a", Timeout: -1},
		"TLS":      {Endpoints: endpoints, Prefix: "/a", TLS: new(tls.Config)},
	} {
		if _, err := Open(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
}
