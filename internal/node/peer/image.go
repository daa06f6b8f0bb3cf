package peer

import (
	"bytes"
	"fmt"

	"github.com/carpooldb/carpool/core"
	"github.com/carpooldb/carpool/core/frontend"
	"github.com/carpooldb/carpool/net"
)

// Image is the frontend's state at one moment, for a backup. It can be larger than a message between nodes, so it
// stays at the leader, and is read in pieces with ReadImage.
type Image struct {
	Pin     uint64
	Bytes   int64
	Rowsets []*net.Rowset
}

func (i Image) pinID() uint64 { return i.Pin }

// ImagePiece asks for an image's bytes from Offset on. The reply has at least one.
type ImagePiece struct {
	Pin    uint64
	Offset int64
}

const imagePieceBytes = 4 << 20

var (
	takeImage = newCall("image", reads, func(l *Leader, _ Nothing, done func(Image, error)) {
		l.Image(func(image *frontend.Image, release func(), err error) {
			if err != nil {
				done(Image{}, err)
				return
			}
			l.pinImage(image, release, done)
		})
	})

	// ReadImage gives a piece of what frontend.ReadImage reads.
	ReadImage = newCall("read-image", reads, func(l *Leader, piece ImagePiece, done func([]byte, error)) {
		encoded := l.images[piece.Pin]
		if piece.Offset < 0 || piece.Offset >= int64(len(encoded)) {
			done(nil, fmt.Errorf("%w: the frontend that began the backup no longer leads", core.ErrUnavailable))
			return
		}
		done(encoded[piece.Offset:min(piece.Offset+imagePieceBytes, int64(len(encoded)))], nil)
	})
)

// pinImage encodes outside the core's events, so that commits go on meanwhile.
func (l *Leader) pinImage(image *frontend.Image, release func(), done func(Image, error)) {
	var encoded bytes.Buffer
	var pinned Image
	l.env.Do(func() error {
		pinned.Rowsets = image.Rowsets()
		return image.Write(&encoded)
	}, func(err error) {
		pinned.Pin = l.newPin(func() {
			delete(l.images, pinned.Pin)
			release()
		})
		pinned.Bytes = int64(encoded.Len())
		l.images[pinned.Pin] = encoded.Bytes()
		done(pinned, err)
	})
}

// Image holds every load that was acknowledged before the call.
func (p *Peer) Image(done func(Pinned[Image], error)) {
	Flush.Ask(p, 0, func(_ Nothing, err error) {
		if err != nil {
			done(Pinned[Image]{}, err)
			return
		}
		askPinned(p, takeImage, Nothing{}, func(reply Image) Image { return reply }, done)
	})
}
