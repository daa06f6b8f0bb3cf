package node

import (
	"errors"
	"os"

	"github.com/spf13/afero"
	"golang.org/x/sys/unix"
)

func allocate(file afero.File, length int64) error {
	osFile, ok := file.(*os.File)
	if !ok {
		return errors.ErrUnsupported
	}
	return unix.Fallocate(int(osFile.Fd()), 0, 0, length)
}
