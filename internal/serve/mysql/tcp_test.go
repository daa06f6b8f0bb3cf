package mysql

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
)

func TestAReplyLargerThanTheSocketHoldsArrivesWhole(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	client := must(net.Dial("tcp", listener.Addr().String()))
	defer client.Close()
	socket, reply := must(listener.Accept()).(*net.TCPConn), make([]byte, 16<<20)
	must(rand.NewChaCha8([32]byte{}).Read(reply))
	go func() {
		defer socket.Close()
		_ = must(socket.SyscallConn()).Read(func(descriptor uintptr) bool {
			if n, err := (&directWriter{&connection{stream: socket}, descriptor}).Write(reply); n != len(reply) || err != nil {
				t.Errorf("it wrote %d bytes: %v", n, err)
			}
			return true
		})
	}()
	if got := must(io.ReadAll(client)); !bytes.Equal(got, reply) {
		t.Errorf("the %d bytes that arrived are not the %d sent", len(got), len(reply))
	}
}
