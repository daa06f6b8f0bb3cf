// Package backup copies a running server into a folder, and brings such a copy back as a data directory.
//
// What makes a backup safe is in package folder. This one gives it the machine's disk, Parquet (parquet.go) and
// HTTP: serve.go is the server's side, and client.go the client's.
package backup

import (
	"context"
	"io"
	"math/rand/v2"
	"time"

	"github.com/carpooldb/carpool/fs"
	"github.com/carpooldb/carpool/internal/export/backup/folder"
)

// TakeOptions say what to back up, and where.
type TakeOptions struct {
	Server Server
	Dir    string
	// Keep is how many backups the folder has afterwards, at most. 0 keeps all.
	Keep int
	// Progress receives lines for people to read.
	Progress io.Writer
}

// RestoreOptions say which state to bring back.
type RestoreOptions struct {
	Dir string
	folder.Choice
	// Progress receives lines for people to read.
	Progress io.Writer
}

func folderAt(dir string, progress io.Writer) folder.Folder {
	return folder.Folder{Disk: fs.OS(), Dir: dir, Encoding: parquet{}, Progress: progress, Now: time.Now}
}

// Take adds a backup to a folder, and returns its name. It has every load that was acknowledged before the call.
func Take(ctx context.Context, options TakeOptions) (name string, err error) {
	route, err := options.Server.route()
	if err != nil {
		return "", err
	}
	return folderAt(options.Dir, options.Progress).Take(options.Keep, func(request string) (io.ReadCloser, error) {
		return options.Server.ask(ctx, route, request)
	})
}

// Verify makes all of Restore's checks of a backup, and returns its name.
func Verify(options RestoreOptions) (name string, err error) {
	return folderAt(options.Dir, options.Progress).Verify(options.Choice)
}

// Restore checks a backup, fills an empty data directory from it, and returns its name.
func Restore(options RestoreOptions, dataDir string) (name string, err error) {
	return folderAt(options.Dir, options.Progress).Restore(options.Choice, fs.OS(), dataDir, rand.Uint64())
}
