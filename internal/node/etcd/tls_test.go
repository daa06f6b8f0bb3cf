//go:build cluster

package etcd_test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/carpooldb/carpool/core/log"
	"github.com/carpooldb/carpool/internal/check/etcdtest"
)

func TestATLSEndpointMustBeTrusted(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	var cleartext http.Protocols
	cleartext.SetUnencryptedHTTP2(true)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: server.Endpoint})
	proxy.Transport = &http.Transport{Protocols: &cleartext}
	front := httptest.NewUnstartedServer(proxy)
	front.EnableHTTP2 = true
	front.StartTLS()
	t.Cleanup(front.Close)

	config := settings(t, server)
	config.Endpoints, config.TLS = []string{front.Listener.Addr().String()}, &tls.Config{RootCAs: x509.NewCertPool()}
	config.TLS.RootCAs.AddCert(front.Certificate())
	apply(t, open(t, config), log.Update{SetTerm: 1}, true)

	config.TLS, config.Timeout = &tls.Config{RootCAs: x509.NewCertPool()}, 3*time.Second
	if _, _, err := open(t, config).Head(); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("an unknown certificate gave %v", err)
	}
}
