package mysql

import (
	"crypto/rand"
	"crypto/sha1"
	"crypto/tls"
	"encoding/binary"
	"io"
	"time"

	protocol "github.com/go-mysql-org/go-mysql/mysql"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/serve/session"
)

const (
	capabilities = protocol.CLIENT_LONG_PASSWORD | protocol.CLIENT_FOUND_ROWS | protocol.CLIENT_LONG_FLAG |
		protocol.CLIENT_CONNECT_WITH_DB | protocol.CLIENT_PROTOCOL_41 | protocol.CLIENT_TRANSACTIONS |
		protocol.CLIENT_SECURE_CONNECTION | protocol.CLIENT_MULTI_STATEMENTS | protocol.CLIENT_MULTI_RESULTS |
		protocol.CLIENT_PS_MULTI_RESULTS | protocol.CLIENT_PLUGIN_AUTH | protocol.CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA |
		protocol.CLIENT_SESSION_TRACK // without which mysql2 takes the info text's length for its first letter
	saltBytes = 20
	// maxLoginBytes bounds a packet from a client that has not logged in.
	maxLoginBytes = 16 << 10
	// tlsRequestBytes is the fixed start of a login, which a client sends alone to ask for TLS.
	tlsRequestBytes = 32
)

// credentials is a client's answer to the greeting.
type credentials struct {
	capabilities           uint32
	collation              byte
	user, database, plugin string
	proof                  []byte
}

// login greets the client, checks its password and opens its session.
func (c *connection) login() error {
	config := &c.server.config
	c.activity.toggle() // logging in has a deadline of its own
	defer c.activity.toggle()
	if err := c.socket.SetDeadline(time.Now().Add(config.LoginTimeout)); err != nil {
		return err
	}
	if reason := c.dismissed.Load(); reason != nil {
		return *reason // the deadline has just undone the dismissal's
	}
	id, salt := config.Sessions.NextID(), []byte(rand.Text()[:saltBytes])
	client, err := c.askCredentials(id, salt)
	if err != nil {
		return err
	}
	if err := c.checkPassword(client, salt); err != nil {
		return err
	}
	c.session = config.Sessions.OpenWithID(id, client.user, c.kill)
	c.session.SetLoginCharset(charsetOf(client.collation))
	c.multiStatements = client.capabilities&protocol.CLIENT_MULTI_STATEMENTS != 0
	c.tracksSession = client.capabilities&protocol.CLIENT_SESSION_TRACK != 0
	if client.database != "" {
		// Some tools log in to MySQL's own database in order to create theirs.
		if err := c.session.Use(client.database); err != nil && client.database != "mysql" {
			return err
		}
	}
	c.ok(&session.Result{}, c.status())
	if err := c.out.flush(c.stream); err != nil {
		return err
	}
	return c.socket.SetDeadline(time.Time{})
}

func (c *connection) askCredentials(id uint32, salt []byte) (credentials, error) {
	secure := c.server.config.TLS
	c.out.greeting(id, salt, secure != nil)
	payload, err := c.exchange()
	if err != nil {
		return credentials{}, err
	}
	if len(payload) == tlsRequestBytes && binary.LittleEndian.Uint32(payload)&protocol.CLIENT_SSL != 0 {
		if secure == nil {
			return credentials{}, problem.New(codeBadHandshake, "Bad handshake: this server has no TLS certificate")
		}
		c.stream = tls.Server(c.socket, secure)
		if payload, err = c.readLoginPacket(); err != nil {
			return credentials{}, err
		}
	}
	client, err := parseCredentials(payload)
	if err != nil || client.plugin == "" || client.plugin == protocol.AUTH_NATIVE_PASSWORD {
		return client, err
	}
	c.out.switchToNativePassword(salt)
	client.proof, err = c.exchange()
	return client, err
}

func (c *connection) checkPassword(client credentials, salt []byte) error {
	hash, known := c.server.config.Accounts.NativeHash(client.user)
	withPassword := len(client.proof) > 1 // some clients send one zero byte for none
	if known && len(hash) == 0 && !withPassword {
		return nil
	}
	if known && len(client.proof) == sha1.Size && protocol.CompareNativePassword(client.proof, hash, salt) {
		return nil
	}
	c.server.config.Logger.Warn("a MySQL login failed", "user", client.user, "client", c.socket.RemoteAddr().String())
	using := "NO"
	if withPassword {
		using = "YES"
	}
	return problem.New(problem.LoginFailed, "Access denied for user '%s' (using password: %s)", client.user, using)
}

// exchange sends what has been written and reads the client's answer.
func (c *connection) exchange() ([]byte, error) {
	if err := c.out.flush(c.stream); err != nil {
		return nil, err
	}
	return c.readLoginPacket()
}

// readLoginPacket reads no further than the packet's end, since what follows may be TLS.
func (c *connection) readLoginPacket() ([]byte, error) {
	header := make([]byte, headerBytes)
	if _, err := io.ReadFull(c.stream, header); err != nil {
		return nil, err
	}
	c.out.sequence = header[3] + 1
	if frameLength(header) > maxLoginBytes {
		return nil, errBadHandshake
	}
	payload := make([]byte, frameLength(header))
	_, err := io.ReadFull(c.stream, payload)
	return payload, err
}

func parseCredentials(payload []byte) (credentials, error) {
	f := fields{rest: payload}
	client := credentials{capabilities: uint32(f.integer(4))}
	has := func(flag uint32) bool { return client.capabilities&flag != 0 }
	f.bytes(4) // the largest packet that the client takes
	client.collation = byte(f.integer(1))
	f.bytes(tlsRequestBytes - 9)
	client.user = f.terminated()
	if has(protocol.CLIENT_PLUGIN_AUTH_LENENC_CLIENT_DATA) {
		client.proof = f.counted()
	} else {
		client.proof = f.bytes(f.integer(1))
	}
	if has(protocol.CLIENT_CONNECT_WITH_DB) {
		client.database = f.terminated()
	}
	if has(protocol.CLIENT_PLUGIN_AUTH) {
		client.plugin = f.terminated()
	}
	if f.short || !has(protocol.CLIENT_PROTOCOL_41) {
		return credentials{}, errBadHandshake
	}
	return client, nil
}

// charsetOf sorts MySQL's collation numbers.
func charsetOf(collation byte) session.Charset {
	const serverDefault, ascii, asciiBinary, rawBytes = 0, 11, 65, 63
	switch collation {
	case serverDefault, ascii, asciiBinary, rawBytes, 33, 45, 46, 76, 83, 255:
		return session.UTF8
	case 5, 8, 15, 31, 47, 48, 49, 94:
		return session.Latin1
	}
	if collation >= 192 && collation <= 247 { // utf8mb3 and utf8mb4, by language
		return session.UTF8
	}
	return session.OtherCharset
}

func (w *writer) greeting(id uint32, salt []byte, offerTLS bool) {
	offered := capabilities
	if offerTLS {
		offered |= protocol.CLIENT_SSL
	}
	const protocolVersion = 10
	b := append(append(w.begin(), protocolVersion), session.ServerVersion+"\x00"...)
	b = binary.LittleEndian.AppendUint32(b, id)
	b = append(append(b, salt[:8]...), 0)
	b = binary.LittleEndian.AppendUint16(b, uint16(offered))
	b = append(b, utf8Collation)
	b = binary.LittleEndian.AppendUint16(b, protocol.SERVER_STATUS_AUTOCOMMIT)
	b = binary.LittleEndian.AppendUint16(b, uint16(offered>>16))
	b = append(append(b, saltBytes+1), make([]byte, 10)...)
	b = append(append(b, salt[8:]...), 0)
	w.end(append(b, protocol.AUTH_NATIVE_PASSWORD+"\x00"...))
}

func (w *writer) switchToNativePassword(salt []byte) {
	b := append(append(w.begin(), protocol.EOF_HEADER), protocol.AUTH_NATIVE_PASSWORD+"\x00"...)
	w.end(append(append(b, salt...), 0))
}
