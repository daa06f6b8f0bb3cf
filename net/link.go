package net

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	stdnet "net"
	"sync"
	"time"
)

// After the handshake, each direction is a run of frames:
//
//	length (4 bytes) | whole envelopes, of one gob stream
//
// Whatever was queued while one frame was written makes the next, so a busy link batches by itself. An idle
// one sends empty frames: a paused process or a cut cable then shows as silence.
const (
	lengthBytes     = 4
	fullFrameBytes  = 1 << 20
	maxMessageBytes = 96 << 20
	maxFrameBytes   = 128 << 20
	maxQueueBytes   = 256 << 20
	// reserveBytes lets a full queue still say which answers it withholds.
	reserveBytes = 16 << 20
	keepAlive    = time.Second
	silenceLimit = 5 * time.Second
)

// ErrNotSent means that the other side cannot have seen a request.
var ErrNotSent = errors.New("the request was not sent")

type envelope struct {
	Message Message
	// Answer marks the reply to a Link.Call.
	Answer bool
	// Withheld says why an answer has no body.
	Withheld string
}

// Link is a connection between two processes that have proven the token to each other. It keeps messages in
// order, and never repeats one. Once it breaks it stays broken. It is safe for concurrent use.
type Link struct {
	conn stdnet.Conn
	// alive ends, with the cause, when the link breaks.
	alive context.Context
	fail  context.CancelCauseFunc
	wake  chan struct{}

	mutex  sync.Mutex
	queue  []envelope
	queued int
	lastID uint64
	calls  map[uint64]func(Body, error)
}

func newLink(ctx context.Context, conn stdnet.Conn) *Link {
	l := &Link{conn: conn, wake: make(chan struct{}, 1), calls: map[uint64]func(Body, error){}}
	l.alive, l.fail = context.WithCancelCause(ctx)
	return l
}

// Context ends when the link breaks.
func (l *Link) Context() context.Context { return l.alive }

// Send implements Transport. It drops the message if the link is broken or too far behind.
func (l *Link) Send(message Message) { _ = l.enqueue(envelope{Message: message}) }

func (l *Link) enqueue(e envelope) error {
	size, room := weight(e.Message.Body), maxQueueBytes
	if e.Withheld != "" {
		room += reserveBytes
	}
	if err := context.Cause(l.alive); err != nil {
		return err
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if size > maxMessageBytes || l.queued+size > room {
		return fmt.Errorf("a message of %d bytes does not fit behind the %d that wait for the link", size, l.queued)
	}
	l.queue, l.queued = append(l.queue, e), l.queued+size
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return nil
}

// Call sends a request once, and waits for the other side's Answer. After any error but ErrNotSent, the
// request may or may not take effect.
func (l *Link) Call(ctx context.Context, request Body) (Body, error) {
	type result struct {
		body Body
		err  error
	}
	results := make(chan result, 1)
	id, err := l.start(request, func(body Body, err error) { results <- result{body, err} })
	if err != nil {
		return nil, err
	}
	select {
	case r := <-results:
		return r.body, r.err
	case <-ctx.Done():
	}
	if l.takeCall(id) != nil {
		return nil, context.Cause(ctx)
	}
	r := <-results
	return r.body, r.err
}

// Start is Call for those who cannot wait. It returns ErrNotSent, or else calls done once, on the link's own
// goroutine, which done must not hold up for long.
func (l *Link) Start(request Body, done func(Body, error)) error {
	_, err := l.start(request, done)
	return err
}

// start lists the call before it sends, so that a link that breaks afterwards finds it.
func (l *Link) start(request Body, done func(Body, error)) (id uint64, err error) {
	l.mutex.Lock()
	l.lastID++
	id = l.lastID
	l.calls[id] = done
	l.mutex.Unlock()
	err = l.enqueue(envelope{Message: Message{ID: id, Body: request}})
	if err != nil && l.takeCall(id) != nil {
		return 0, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	return id, nil
}

func (l *Link) failCalls() {
	l.mutex.Lock()
	calls := l.calls
	l.calls = map[uint64]func(Body, error){}
	l.mutex.Unlock()
	for _, done := range calls {
		done(nil, fmt.Errorf("the link to %s broke: %w", l.conn.RemoteAddr(), context.Cause(l.alive)))
	}
}

func (e envelope) open() (Body, error) {
	if e.Withheld != "" {
		return nil, fmt.Errorf("the answer could not be sent: %s", e.Withheld)
	}
	return e.Message.Body, nil
}

func (l *Link) takeCall(id uint64) func(Body, error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	answer := l.calls[id]
	delete(l.calls, id)
	return answer
}

// Answer replies to the Call whose message had this ID. It never blocks. If the body does not fit, that call fails.
func (l *Link) Answer(id uint64, body Body) {
	err := l.enqueue(envelope{Message: Message{ID: id, Body: body}, Answer: true})
	if err != nil {
		err = l.enqueue(envelope{Message: Message{ID: id}, Answer: true, Withheld: err.Error()})
	}
	if err != nil {
		l.fail(err) // Or the caller would wait for ever.
	}
}

// run returns, with the cause, once the link is broken.
func (l *Link) run(receive func(*Link, []Message)) error {
	var both sync.WaitGroup
	both.Go(func() { l.fail(l.write()) })
	both.Go(func() { l.fail(l.read(receive)) })
	<-l.alive.Done()
	l.conn.Close()
	both.Wait()
	l.failCalls()
	return context.Cause(l.alive)
}

func (l *Link) write() error {
	var frame bytes.Buffer
	var batch []envelope
	encoder, idle := gob.NewEncoder(&frame), time.NewTicker(keepAlive)
	defer idle.Stop()
	for {
		select {
		case <-l.wake:
		case <-idle.C:
		case <-l.alive.Done():
			return nil
		}
		l.mutex.Lock()
		batch, l.queue, l.queued = l.queue, batch[:0], 0
		l.mutex.Unlock()
		for rest, first := batch, true; first || len(rest) > 0; first = false {
			frame.Write(make([]byte, lengthBytes))
			for ; len(rest) > 0 && frame.Len() < fullFrameBytes; rest = rest[1:] {
				if err := encoder.Encode(&rest[0]); err != nil {
					return err
				}
			}
			binary.BigEndian.PutUint32(frame.Bytes(), uint32(frame.Len()-lengthBytes))
			if _, err := l.conn.Write(frame.Bytes()); err != nil {
				return err
			}
			empty(&frame)
		}
		clear(batch)
	}
}

// empty also gives back the room that a rare large message took.
func empty(frame *bytes.Buffer) {
	if frame.Reset(); frame.Cap() > 4*fullFrameBytes {
		*frame = bytes.Buffer{}
	}
}

// impatient fails a read once the other side has been silent for too long.
type impatient struct{ stdnet.Conn }

func (c impatient) Read(buffer []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(silenceLimit)); err != nil {
		return 0, err
	}
	return c.Conn.Read(buffer)
}

func (l *Link) read(receive func(*Link, []Message)) error {
	var frame bytes.Buffer
	var header [lengthBytes]byte
	var messages []Message
	source, decoder := bufio.NewReaderSize(impatient{l.conn}, 64<<10), gob.NewDecoder(&frame)
	for {
		if _, err := io.ReadFull(source, header[:]); err != nil {
			return err
		}
		length := int64(binary.BigEndian.Uint32(header[:]))
		if length > maxFrameBytes {
			return fmt.Errorf("a frame has %d bytes, and may have %d", length, maxFrameBytes)
		}
		if _, err := io.CopyN(&frame, source, length); err != nil {
			return err
		}
		for frame.Len() > 0 {
			var e envelope
			if err := decoder.Decode(&e); err != nil {
				return fmt.Errorf("a frame is damaged: %w", err)
			}
			if !e.Answer {
				messages = append(messages, e.Message)
			} else if answer := l.takeCall(e.Message.ID); answer != nil {
				answer(e.open())
			}
		}
		if len(messages) > 0 {
			receive(l, messages)
			clear(messages)
			messages = messages[:0]
		}
		empty(&frame)
	}
}
