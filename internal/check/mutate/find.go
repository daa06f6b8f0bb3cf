package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/go/types/typeutil"
)

// source is the code that may be mutated.
type source struct {
	mutants []*mutant
	// packageNameEnd is where each file can take another import.
	packageNameEnd map[string]int
}

// load finds every mutant in some packages. Assertions and helpers of tests are checks, and so are left alone.
func load(patterns ...string) (*source, error) {
	mode := packages.NeedName | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo | packages.NeedModule
	loaded, err := packages.Load(&packages.Config{Mode: mode}, patterns...)
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("the code does not compile")
	}
	slices.SortFunc(loaded, func(a, b *packages.Package) int { return strings.Compare(a.PkgPath, b.PkgPath) })
	s := &source{packageNameEnd: map[string]int{}}
	for _, p := range loaded {
		if p.Name == "assert" || strings.HasSuffix(p.Name, "test") {
			continue
		}
		f := &finder{Package: p, dir: strings.TrimPrefix(p.PkgPath, p.Module.Path+"/"), seen: map[string]int{}}
		for _, file := range p.Syntax {
			end := p.Fset.Position(file.Name.End())
			s.packageNameEnd[end.Filename] = end.Offset
			f.searchFile(file)
		}
		s.mutants = append(s.mutants, f.found...)
	}
	return s, nil
}

// finder searches one package.
type finder struct {
	*packages.Package
	dir, function string
	found         []*mutant
	// seen counts each name, to tell apart equal texts in one function.
	seen map[string]int
}

func (f *finder) searchFile(file *ast.File) {
	for _, declaration := range file.Decls {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok || function.Body == nil || isNosplit(function) {
			continue
		}
		f.function = function.Name.Name
		if function.Recv != nil {
			f.function = strings.TrimPrefix(types.ExprString(function.Recv.List[0].Type), "*") + "." + f.function
		}
		ast.PreorderStack(function.Body, nil, func(node ast.Node, stack []ast.Node) bool {
			if f.isAssertion(node) {
				return false
			}
			if len(stack) > 0 {
				f.search(node, stack)
			}
			return true
		})
	}
}

// isNosplit reports whether a function must not call ordinary code, which a switch is.
func isNosplit(function *ast.FuncDecl) bool {
	return function.Doc != nil && slices.ContainsFunc(function.Doc.List, func(c *ast.Comment) bool { return c.Text == "//go:nosplit" })
}

// isAssertion takes in a panic, a call into package assert, and an if that does nothing else.
func (f *finder) isAssertion(node ast.Node) bool {
	switch node := node.(type) {
	case *ast.IfStmt:
		return node.Init == nil && node.Else == nil && len(node.Body.List) == 1 && f.isAssertion(node.Body.List[0])
	case *ast.ExprStmt:
		call, ok := node.X.(*ast.CallExpr)
		return ok && (types.ExprString(call.Fun) == "panic" || f.calleePackage(call) == "assert")
	}
	return false
}

func (f *finder) calleePackage(call *ast.CallExpr) string {
	callee := typeutil.Callee(f.TypesInfo, call)
	if callee == nil || callee.Pkg() == nil {
		return ""
	}
	return callee.Pkg().Name()
}

// search adds the mutants of one node. Those that wrap the same text are added from the outside in.
func (f *finder) search(node ast.Node, stack []ast.Node) {
	parent := stack[len(stack)-1]
	switch node := node.(type) {
	case *ast.ExprStmt:
		if _, isCall := node.X.(*ast.CallExpr); isCall && holdsStatements(parent) {
			f.add("drop", node, types.ExprString(node.X), "if !_mutant.On(#) { ", " }")
		}
	case *ast.DeferStmt:
		f.add("drop", node, "defer "+types.ExprString(node.Call), "if !_mutant.On(#) { ", " }")
	case ast.Expr:
		if f.TypesInfo.Types[node].Value != nil {
			return
		}
		if isComparison(node) || isCondition(node, stack) {
			f.add("negate", node, types.ExprString(node), "(_mutant.On(#) != (", "))")
		}
		f.searchShift(node)
		f.searchCheckedCall(node, parent)
		f.searchCallback(node, parent)
	}
}

func holdsStatements(node ast.Node) bool {
	switch node.(type) {
	case *ast.BlockStmt, *ast.CaseClause, *ast.CommClause:
		return true
	}
	return false
}

var shifts = map[token.Token]string{token.LSS: "Less", token.LEQ: "AtMost", token.GTR: "Greater", token.GEQ: "AtLeast"}

func isComparison(expr ast.Expr) bool {
	binary, ok := expr.(*ast.BinaryExpr)
	return ok && (binary.Op == token.EQL || binary.Op == token.NEQ || shifts[binary.Op] != "")
}

func isCondition(expr ast.Expr, stack []ast.Node) bool {
	switch parent := stack[len(stack)-1].(type) {
	case *ast.IfStmt, *ast.ForStmt:
		return true
	case *ast.BinaryExpr:
		return parent.Op == token.LAND || parent.Op == token.LOR
	case *ast.CaseClause:
		statement, ok := stack[len(stack)-3].(*ast.SwitchStmt)
		return ok && statement.Tag == nil && slices.Contains(parent.List, expr)
	}
	return false
}

func (f *finder) searchShift(expr ast.Expr) {
	binary, ok := expr.(*ast.BinaryExpr)
	if !ok || shifts[binary.Op] == "" {
		return
	}
	m := f.add("shift", expr, types.ExprString(expr), "_mutant."+shifts[binary.Op]+"(#, ", ")")
	m.operator = f.Fset.Position(binary.OpPos).Offset
	m.operatorLength = len(binary.Op.String())
}

// searchCheckedCall drops a call that is made for its effect, and says only how that went.
func (f *finder) searchCheckedCall(expr ast.Expr, parent ast.Node) {
	call, ok := expr.(*ast.CallExpr)
	if !ok || slices.Contains([]string{"errors", "fmt", "cmp"}, f.calleePackage(call)) {
		return
	}
	switch parent.(type) {
	case *ast.ExprStmt, *ast.DeferStmt, *ast.GoStmt:
		return
	}
	signature, ok := f.TypesInfo.TypeOf(call.Fun).Underlying().(*types.Signature)
	if !ok {
		return
	}
	switch typesOf(signature.Results()) {
	case "error":
		f.add("drop", call, types.ExprString(call), "_mutant.Call1(#, func() error { return ", " })")
	case "int, error":
		f.add("drop", call, types.ExprString(call), "_mutant.Call2(#, func() (int, error) { return ", " })")
	}
}

// searchCallback runs early an argument that is there to hear that something is over.
func (f *finder) searchCallback(expr ast.Expr, parent ast.Node) {
	call, ok := parent.(*ast.CallExpr)
	if !ok || !slices.Contains(call.Args, expr) {
		return
	}
	signature, ok := f.TypesInfo.TypeOf(expr).Underlying().(*types.Signature)
	if !ok || signature.Results().Len() > 0 || f.TypesInfo.Types[expr].IsNil() {
		return
	}
	if literal, ok := expr.(*ast.FuncLit); ok && len(literal.Body.List) == 0 {
		return // It does nothing, early or late.
	}
	if name, ok := expr.(*ast.Ident); ok && f.TypesInfo.Instances[name].Type != nil {
		return // A generic function takes its types from the call, which a wrapper would hide.
	}
	count := signature.Params().Len()
	if count == 0 || count <= 2 && signature.Params().At(count-1).Type().String() == "error" {
		text := types.ExprString(expr) + " in " + types.ExprString(call.Fun)
		f.add("early", expr, text, fmt.Sprintf("_mutant.Early%d(#, ", count), ")")
	}
}

func typesOf(tuple *types.Tuple) string {
	var names []string
	for variable := range tuple.Variables() {
		names = append(names, variable.Type().String())
	}
	return strings.Join(names, ", ")
}

func (f *finder) add(kind string, node ast.Node, text, before, after string) *mutant {
	name := fmt.Sprintf("%s %s: %s %s", f.dir, f.function, kind, strings.Join(strings.Fields(text), " "))
	f.seen[name]++
	if f.seen[name] > 1 {
		name = fmt.Sprintf("%s #%d", name, f.seen[name])
	}
	m := &mutant{
		name: name, dir: f.dir, at: f.Fset.Position(node.Pos()), end: f.Fset.Position(node.End()).Offset,
		before: before, after: after,
	}
	f.found = append(f.found, m)
	return m
}
