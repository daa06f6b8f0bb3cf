package net

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	stdnet "net"
	"slices"
	"time"
)

// Each side opens with a hello, whose layout no version may change:
//
//	"CARPOOL\n" | protocol version (4 bytes) | nonce (32)
//
// The dialer then proves that it has the token, with an HMAC of both hellos. The other side answers with a
// proof of its own, or with zeros. Under TLS the proofs cover the session too, so they cannot be relayed.
const (
	magic = "CARPOOL\n"
	// Version 2 has masks. A node of version 1 would ignore them, and answer with deleted rows.
	protocolVersion = 2
	nonceBytes      = 32
)

// ErrRefused means that a node cannot be talked to until its settings or its release change, or ours do.
var ErrRefused = errors.New("the handshake was refused")

func hello(version uint32) []byte {
	nonce := make([]byte, nonceBytes)
	rand.Read(nonce)
	return append(binary.BigEndian.AppendUint32([]byte(magic), version), nonce...)
}

func handshake(conn stdnet.Conn, token string, dialer bool) error {
	if err := conn.SetDeadline(time.Now().Add(silenceLimit)); err != nil {
		return err
	}
	transcript, err := exchangeHellos(conn, dialer)
	if err != nil {
		return err
	}
	proof := func(side string) []byte {
		mac := hmac.New(sha256.New, []byte(token))
		mac.Write(append([]byte(side), transcript...))
		return mac.Sum(nil)
	}
	ours, wanted, theirs := proof("listener"), proof("dialer"), make([]byte, sha256.Size)
	if dialer {
		ours, wanted = wanted, ours
		if _, err := conn.Write(ours); err != nil {
			return err
		}
	}
	if _, err := io.ReadFull(conn, theirs); err != nil {
		return err
	}
	proven := hmac.Equal(theirs, wanted)
	if !dialer {
		if !proven {
			clear(ours)
		}
		_, err = conn.Write(ours)
	}
	if !proven {
		return fmt.Errorf("%w: the two nodes have different cluster tokens", ErrRefused)
	}
	return errors.Join(err, conn.SetDeadline(time.Time{}))
}

// exchangeHellos returns what the proofs cover.
func exchangeHellos(conn stdnet.Conn, dialer bool) ([]byte, error) {
	ours := hello(protocolVersion)
	theirs := make([]byte, len(ours))
	_, err := conn.Write(ours)
	if err == nil {
		_, err = io.ReadFull(conn, theirs)
	}
	if err != nil {
		return nil, fmt.Errorf("no greeting from the other side (do both use TLS, or neither?): %w", err)
	}
	if !bytes.HasPrefix(theirs, []byte(magic)) {
		return nil, fmt.Errorf("%w: the other side is not a node's cluster port, or only one side uses TLS", ErrRefused)
	}
	if version := binary.BigEndian.Uint32(theirs[len(magic):]); version != protocolVersion {
		return nil, fmt.Errorf("%w: the other node speaks protocol version %d, and this release speaks version %d",
			ErrRefused, version, protocolVersion)
	}
	var session []byte
	if secure, ok := conn.(*tls.Conn); ok {
		state := secure.ConnectionState()
		if session, err = state.ExportKeyingMaterial("EXPORTER-carpool-cluster", nil, sha256.Size); err != nil {
			return nil, err
		}
	}
	if dialer {
		return slices.Concat(ours, theirs, session), nil
	}
	return slices.Concat(theirs, ours, session), nil
}
