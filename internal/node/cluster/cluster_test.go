package cluster

import (
	"net"
	"strings"
	"testing"

	"github.com/carpooldb/carpool/internal/base/config"
	"github.com/carpooldb/carpool/internal/node"
)

func TestABackendAdvertisesAddressesThatOthersCanReach(t *testing.T) {
	everywhere := func(port int) net.Addr { return &net.TCPAddr{IP: net.IPv6unspecified, Port: port} }
	ports := Ports{HTTP: everywhere(80), MySQL: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 90}}
	if _, err := advertise(config.Cluster{}, everywhere(70), ports); err == nil || !strings.Contains(err.Error(), "advertise_cluster_addr") {
		t.Errorf("with no host to give: %v", err)
	}
	for http, want := range map[string]node.Addresses{
		"":        {Cluster: "be1:7", HTTP: "be1:80", MySQL: "127.0.0.1:90"},
		"front:8": {Cluster: "be1:7", HTTP: "front:8", MySQL: "127.0.0.1:90"},
	} {
		got, err := advertise(config.Cluster{AdvertiseAddr: "be1:7", AdvertiseHTTPAddr: http}, everywhere(70), ports)
		if err != nil || got != want {
			t.Errorf("got %v and %v, want %v", got, err, want)
		}
	}
}
