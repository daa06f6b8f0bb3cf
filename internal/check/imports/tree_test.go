package imports

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"strconv"
	"strings"
)

const module = "github.com/carpooldb/carpool/"

// file is a Go file. Its path starts at the module's root.
type file struct {
	path string
	// inside lists the folders of this module that it imports, and outside its other imports.
	inside, outside []string
}

func (f file) folder() string { return path.Dir(f.path) }
func (f file) isTest() bool   { return strings.HasSuffix(f.path, "_test.go") }

// readTree reads the imports of every Go file, whatever its build tags.
func readTree(root fs.FS) ([]file, error) {
	var files []file
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && isIgnoredByGo(entry.Name()):
			return fs.SkipDir
		case entry.IsDir() || path.Ext(name) != ".go":
			return nil
		}
		f, err := readFile(root, name)
		files = append(files, f)
		return err
	})
	return files, err
}

func isIgnoredByGo(folder string) bool {
	return folder == "testdata" || folder[0] == '.' || folder[0] == '_'
}

func readFile(root fs.FS, name string) (file, error) {
	f := file{path: name}
	source, err := fs.ReadFile(root, name)
	if err != nil {
		return f, err
	}
	syntax, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
	if err != nil {
		return f, err
	}
	for _, spec := range syntax.Imports {
		imported, err := strconv.Unquote(spec.Path.Value)
		if err != nil {
			return f, err
		}
		if folder, ours := strings.CutPrefix(imported, module); ours {
			f.inside = append(f.inside, folder)
		} else {
			f.outside = append(f.outside, imported)
		}
	}
	return f, nil
}
