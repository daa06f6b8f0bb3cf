package node

import (
	"context"
	"io"

	"github.com/carpooldb/carpool/internal/node/peer"
)

// Image is the frontend's state at one moment, for a backup. Its rowsets stay until Release.
type Image struct {
	peer.Image
	Release func()

	node *Node
}

// Image holds every load that was acknowledged before the call.
func (n *Node) Image(ctx context.Context) (*Image, error) {
	pinned, err := askPinned(ctx, n, func(done func(peer.Pinned[peer.Image], error)) { n.peer.Image(done) })
	if err != nil {
		return nil, err
	}
	return &Image{pinned.Value, pinned.Release, n}, nil
}

// Write writes the Bytes that frontend.ReadImage reads.
func (i *Image) Write(out io.Writer) error {
	for offset := int64(0); offset < i.Bytes; {
		piece, err := call(context.Background(), i.node, peer.ReadImage, peer.ImagePiece{Pin: i.Pin, Offset: offset})
		if err != nil {
			return err
		}
		if _, err := out.Write(piece); err != nil {
			return err
		}
		offset += int64(len(piece))
	}
	return nil
}
