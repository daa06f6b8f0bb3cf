package loopback

import (
	"net"
	"slices"
	"testing"
)

func listenOnce(t *testing.T, address string) string {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

func TestAReservedPortIsGivenToNobodyElse(t *testing.T) {
	// Of ports that were only found free, several would be given out again.
	const count = 400
	reserved, release, err := Reserve(count)
	if err != nil {
		t.Fatal(err)
	}
	defer release()
	for _, address := range reserved {
		listenOnce(t, address) // Its server comes and goes.
	}
	others, releaseOthers, err := Reserve(count)
	if err != nil {
		t.Fatal(err)
	}
	releaseOthers()
	for range count {
		others = append(others, listenOnce(t, "127.0.0.1:0"))
	}
	for _, address := range others {
		if slices.Contains(reserved, address) {
			t.Errorf("%s was given out again", address)
		}
	}
	if conn, err := net.Dial("tcp", reserved[0]); err == nil {
		conn.Close()
		t.Error("a port with no server took a connection")
	}
}
