package api

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"strconv"
	"strings"
)

// unpromisedValues is the one type whose constants may be numbered anew. No file or message holds them.
const unpromisedValues = "core.EventKind"

// description is a line for each thing that a file exports.
type description struct {
	dir   string
	lines []string
}

func describe(dir string, file *ast.File) []string {
	for node := range ast.Preorder(file) {
		if signature, ok := node.(*ast.FuncType); ok {
			dropNames(signature.Params)
			dropNames(signature.Results)
		}
	}
	d := &description{dir: dir}
	for _, decl := range file.Decls {
		switch decl := decl.(type) {
		case *ast.FuncDecl:
			d.function(decl)
		case *ast.GenDecl:
			d.group(decl)
		}
	}
	return d.lines
}

// dropNames leaves only the types of parameters or results: their names are no promise.
func dropNames(fields *ast.FieldList) {
	if fields == nil {
		return
	}
	var unnamed []*ast.Field
	for _, field := range fields.List {
		for range max(1, len(field.Names)) {
			unnamed = append(unnamed, &ast.Field{Type: field.Type})
		}
	}
	fields.List = unnamed
}

func (d *description) add(words ...string) {
	d.lines = append(d.lines, d.dir+": "+strings.Join(strings.Fields(strings.Join(words, " ")), " "))
}

func text(expr ast.Expr) string {
	if expr == nil {
		return ""
	}
	return types.ExprString(expr)
}

func typeParameters(fields *ast.FieldList) string {
	if fields == nil {
		return ""
	}
	var each []string
	for _, field := range fields.List {
		for _, name := range field.Names {
			each = append(each, name.Name+" "+text(field.Type))
		}
	}
	return "[" + strings.Join(each, ", ") + "]"
}

func (d *description) function(decl *ast.FuncDecl) {
	if !decl.Name.IsExported() {
		return
	}
	if decl.Recv == nil {
		d.add(decl.Name.Name, "func", typeParameters(decl.Type.TypeParams), text(decl.Type))
		return
	}
	receiver := text(decl.Recv.List[0].Type)
	if owner, _, _ := strings.Cut(strings.TrimPrefix(receiver, "*"), "["); token.IsExported(owner) {
		d.add(owner+"."+decl.Name.Name, "method of", receiver, text(decl.Type))
	}
}

func (d *description) group(decl *ast.GenDecl) {
	// A constant with no value repeats the last that has one.
	var model *ast.ValueSpec
	for place, spec := range decl.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			d.namedType(spec)
		case *ast.ValueSpec:
			if decl.Tok == token.VAR || len(spec.Values) > 0 {
				model = spec
			}
			for i, name := range spec.Names {
				if name.IsExported() {
					d.add(name.Name, decl.Tok.String(), text(model.Type), d.value(decl.Tok, model, i, place))
				}
			}
		}
	}
}

// value gives a constant's value, and for a variable what its type follows from.
func (d *description) value(kind token.Token, spec *ast.ValueSpec, i, place int) string {
	if len(spec.Values) == 0 || fmt.Sprint(d.dir, ".", text(spec.Type)) == unpromisedValues {
		return ""
	}
	value := spec.Values[min(i, len(spec.Values)-1)]
	if call, ok := value.(*ast.CallExpr); ok && kind == token.VAR {
		return "from " + text(call.Fun)
	}
	return "= " + strings.ReplaceAll(text(value), "iota", strconv.Itoa(place))
}

func (d *description) namedType(spec *ast.TypeSpec) {
	if !spec.Name.IsExported() {
		return
	}
	name, shape := spec.Name.Name, text(spec.Type)
	switch body := spec.Type.(type) {
	case *ast.StructType:
		shape = "struct"
		d.members(name, "field", body.Fields)
	case *ast.InterfaceType:
		shape = "interface"
		d.members(name, "method", body.Methods)
	}
	if spec.Assign.IsValid() {
		shape = "= " + shape
	}
	d.add(name, "type", typeParameters(spec.TypeParams), shape)
}

// members lists an interface's unexported methods too, since they decide who can implement it.
func (d *description) members(owner, kind string, fields *ast.FieldList) {
	for _, field := range fields.List {
		if len(field.Names) == 0 {
			d.add(owner, "embeds", text(field.Type))
		}
		for _, name := range field.Names {
			if name.IsExported() || kind == "method" {
				d.add(owner+"."+name.Name, kind, text(field.Type))
			}
		}
	}
}
