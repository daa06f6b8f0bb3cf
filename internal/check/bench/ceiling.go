package bench

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"

	protocol "github.com/go-mysql-org/go-mysql/mysql"
)

// ServeCeiling answers OK to whatever the benchmark's MySQL client sends, and stores nothing, until ctx
// ends. What it reaches is all that the client, the kernel and the machine leave to any server.
func ServeCeiling(ctx context.Context, addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		socket, err := listener.Accept()
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		go agree(socket)
	}
}

func agree(socket net.Conn) {
	defer socket.Close()
	var (
		in           = bufio.NewReaderSize(socket, 16<<10)
		header       [4]byte
		request, out []byte
		sequence     byte
	)
	send := func(payload string) {
		out = append(binary.LittleEndian.AppendUint32(out, uint32(len(payload))|uint32(sequence)<<24), payload...)
		sequence++
	}
	// Version 10, a name, an id, a salt, and the capabilities of protocol 4.1.
	send("\x0aceiling\x00" + "\x01\x00\x00\x00" + "saltsalt\x00" + "\x01\x82")
	for {
		if len(out) > 0 {
			if _, err := socket.Write(out); err != nil {
				return
			}
			out = out[:0]
		}
		if _, err := io.ReadFull(in, header[:]); err != nil {
			return
		}
		length := int(binary.LittleEndian.Uint32(header[:])) & protocol.MaxPayloadLen
		request = slices.Grow(request[:0], length)[:length]
		if _, err := io.ReadFull(in, request); err != nil {
			return
		}
		sequence = header[3] + 1
		starts := func(command byte) bool { return header[3] == 0 && length > 0 && request[0] == command }
		switch {
		case length == protocol.MaxPayloadLen, starts(protocol.COM_STMT_CLOSE), starts(protocol.COM_QUIT):
		case starts(protocol.COM_STMT_PREPARE):
			count := bytes.Count(request, []byte("?"))
			send("\x00\x01\x00\x00\x00\x00\x00" + string([]byte{byte(count), byte(count >> 8), 0, 0, 0}))
			for range count {
				send("\x03def") // the client skips a parameter's description unread
			}
			send("\xfe\x00\x00\x02\x00")
		default:
			send("\x00\x01\x00\x02\x00\x00\x00")
		}
	}
}
