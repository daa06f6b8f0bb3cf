package peer

import (
	"errors"
	"fmt"
	"io"
	iofs "io/fs"
	"strings"
)

// A storage mark is an empty file with a random name. A node that cannot see the leader's would write its rowsets
// where no other node finds them.
const storageMarkPrefix = "storage-"

var errForeignStorage = errors.New("this node's shared storage is not the leader's")

// checkStorage reads each mark only once, so that a node can find its leader again while the storage fails.
func (p *Peer) checkStorage(mark string, done func(error)) {
	if mark == p.storageMark {
		done(nil)
		return
	}
	p.env.Do(func() error {
		_, err := p.config.Shared.Read(mark)
		return err
	}, func(err error) {
		if err == nil {
			p.storageMark = mark
		} else if errors.Is(err, iofs.ErrNotExist) {
			err = fmt.Errorf("%w: it has no file %s", errForeignStorage, mark)
		}
		done(err)
	})
}

// markStorage finds the shared storage's mark, and writes one if there is none.
func (l *Leader) markStorage(done func(error)) {
	shared := l.peer.config.Shared
	mark := fmt.Sprintf("%s%016x%016x", storageMarkPrefix, l.env.Random(), l.env.Random())
	l.env.Do(func() error {
		names, err := shared.List()
		if err != nil {
			return err
		}
		for _, name := range names {
			if !strings.HasPrefix(name, storageMarkPrefix) {
				continue
			}
			// The list has unfinished files too.
			if _, err := shared.Read(name); err == nil {
				mark = name
				return nil
			}
		}
		return shared.Write(mark, func(io.Writer) error { return nil })
	}, func(err error) {
		l.storageMark = mark
		done(err)
	})
}
