package peer

import (
	"bytes"
	"encoding/gob"

	"github.com/carpooldb/carpool/internal/node/wire"
)

// These turn questions and answers into bodies for a real link. They use no peer, so that a large reply can be encoded
// outside the core's events.

type codec interface {
	encode(value any) ([]byte, error)
	decode(encoded []byte) (any, error)
}

type codecOf[T any] struct{}

// payload lets gob carry any value, a nil pointer too.
type payload[T any] struct{ Value T }

func (codecOf[T]) encode(value any) ([]byte, error) {
	var encoded bytes.Buffer
	err := gob.NewEncoder(&encoded).Encode(payload[T]{value.(T)})
	return encoded.Bytes(), err
}

func (codecOf[T]) decode(encoded []byte) (any, error) {
	var decoded payload[T]
	err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(&decoded)
	return decoded.Value, err
}

// Encode gives the body that carries the question.
func (q Question) Encode() (*wire.Call, error) {
	encoded, err := handlers[q.Method].request.encode(q.Request)
	return &wire.Call{Method: q.Method, Payload: encoded}, err
}

// DecodeQuestion gives a question, or else the body that refuses it.
func DecodeQuestion(call *wire.Call) (_ Question, refusal *wire.Returned) {
	h, err := handlerOf(call.Method)
	if err != nil {
		return Question{}, &wire.Returned{Failure: failureOf(err)}
	}
	request, err := h.request.decode(call.Payload)
	if err != nil {
		return Question{}, &wire.Returned{Failure: failureOf(err)}
	}
	return Question{call.Method, request}, nil
}

// EncodeAnswer gives the body that carries an answer to the question.
func (q Question) EncodeAnswer(answer Answer) *wire.Returned {
	if answer.Failure != nil {
		return &wire.Returned{Failure: answer.Failure}
	}
	encoded, err := handlers[q.Method].reply.encode(answer.Reply)
	return &wire.Returned{Payload: encoded, Failure: failureOf(err)}
}

// DecodeAnswer reads what EncodeAnswer gave.
func (q Question) DecodeAnswer(returned *wire.Returned) (Answer, error) {
	if returned.Failure != nil {
		return Answer{Failure: returned.Failure}, nil
	}
	reply, err := handlers[q.Method].reply.decode(returned.Payload)
	return Answer{Reply: reply}, err
}
