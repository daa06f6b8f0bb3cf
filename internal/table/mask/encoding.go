package mask

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// A mask is stored as:
//
//	format (1 byte) | layers | CRC32C of all before it (4 bytes, little-endian)
//
// A layer is its version, as an unsigned varint, and then its rows in Roaring's portable 64-bit format.
const (
	format        = 1
	checksumBytes = 4
)

// ErrDamaged is for a mask that is not as it was written.
var ErrDamaged = errors.New("the mask is damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Encode returns the layers as they are stored.
func (l Layers) Encode() ([]byte, error) {
	out := bytes.NewBuffer([]byte{format})
	for _, layer := range l {
		out.Write(binary.AppendUvarint(nil, layer.Version))
		if _, err := layer.Rows.WriteTo(out); err != nil {
			return nil, err
		}
	}
	return binary.LittleEndian.AppendUint32(out.Bytes(), crc32.Checksum(out.Bytes(), castagnoli)), nil
}

// Decode reads what Encode wrote. No layer is empty, and none refers to data.
func Decode(data []byte) (layers Layers, err error) {
	end := len(data) - checksumBytes
	if end < 1 || crc32.Checksum(data[:end], castagnoli) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, fmt.Errorf("%w: it does not match its checksum", ErrDamaged)
	}
	if data[0] != format {
		return nil, fmt.Errorf("the mask has format %d, and this release reads format %d", data[0], format)
	}
	for in := bytes.NewReader(data[1:end]); in.Len() > 0; {
		layer, err := readLayer(in)
		if err != nil {
			return nil, fmt.Errorf("%w: layer %d: %w", ErrDamaged, len(layers)+1, err)
		}
		layers = append(layers, layer)
	}
	return layers, nil
}

func readLayer(in *bytes.Reader) (Layer, error) {
	version, err := binary.ReadUvarint(in)
	if err != nil {
		return Layer{}, err
	}
	rows := roaring64.New()
	if _, err := rows.ReadFrom(in); err != nil {
		return Layer{}, err
	}
	if err := rows.Validate(); err != nil {
		return Layer{}, err
	}
	if rows.IsEmpty() {
		return Layer{}, errors.New("it has no rows")
	}
	return Layer{version, rows}, nil
}
