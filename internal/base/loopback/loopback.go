// Package loopback reserves ports for child processes that must be told their addresses before they start.
//
// A port that is found free and then closed can be taken by anyone before the child binds it, or while it restarts.
// So each stays bound to a socket that never listens. Linux then gives the port to nobody who asks for any port,
// and refuses connections to it, yet lets a server that sets SO_REUSEADDR listen there, as nearly all do.
package loopback

import (
	"fmt"
	"runtime"
	"sync"
	"syscall"
)

// Reserve returns addresses on 127.0.0.1 that nothing listens on, and keeps them until release is called.
func Reserve(count int) (addresses []string, release func(), err error) {
	var sockets []int
	release = sync.OnceFunc(func() {
		for _, socket := range sockets {
			syscall.Close(socket)
		}
	})
	for range count {
		socket, port, err := bindAnyPort()
		if err != nil {
			release()
			return nil, nil, fmt.Errorf("reserve a loopback port: %w", err)
		}
		sockets, addresses = append(sockets, socket), append(addresses, fmt.Sprint("127.0.0.1:", port))
	}
	if runtime.GOOS != "linux" {
		release() // Other systems would keep the child out too.
	}
	return addresses, release, nil
}

func bindAnyPort() (socket, port int, err error) {
	// The lock keeps a child that starts meanwhile from inheriting the socket.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	if socket, err = syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0); err != nil {
		return 0, 0, err
	}
	syscall.CloseOnExec(socket)
	var bound syscall.Sockaddr
	if err = syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1); err == nil {
		err = syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}})
	}
	if err == nil {
		bound, err = syscall.Getsockname(socket)
	}
	if err != nil {
		syscall.Close(socket)
		return 0, 0, err
	}
	return socket, bound.(*syscall.SockaddrInet4).Port, nil
}
