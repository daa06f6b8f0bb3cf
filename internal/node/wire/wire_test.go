package wire

import (
	"bytes"
	"encoding/gob"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/carpooldb/carpool/internal/check/golden"
	"github.com/carpooldb/carpool/net"
)

func TestBodiesMatchTheirGoldenBytes(t *testing.T) {
	samples := golden.Open(t)
	for _, body := range []net.Body{&Call{}, &Returned{}, &Forward{}, &Forwarded{}} {
		golden.Check(samples, golden.Message[net.Message]{
			Name: reflect.TypeOf(body).Elem().Name(), Value: net.Message{Body: body},
			Encode: func(message net.Message) ([]byte, error) {
				var encoded bytes.Buffer
				err := gob.NewEncoder(&encoded).Encode(message)
				return encoded.Bytes(), err
			},
			Decode: func(encoded []byte) (message net.Message, err error) {
				err = gob.NewDecoder(bytes.NewReader(encoded)).Decode(&message)
				return message, err
			},
		})
	}
	for _, name := range declaredBodies(t) {
		if !samples.Checked(name) {
			t.Errorf("%s is a body, but this test does not list it", name)
		}
	}
}

// declaredBodies names the package's structs that embed netBody.
func declaredBodies(t *testing.T) (names []string) {
	paths, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok && embedsBody(spec.Type) {
				names = append(names, spec.Name.Name)
			}
		}
	}
	return names
}

func embedsBody(declared ast.Expr) bool {
	if structure, ok := declared.(*ast.StructType); ok {
		for _, field := range structure.Fields.List {
			if field.Names == nil && types.ExprString(field.Type) == "netBody" {
				return true
			}
		}
	}
	return false
}
