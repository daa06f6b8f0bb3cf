package etcd

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/carpooldb/carpool/core/log"
)

// PieceBytes is the largest value that takes one request, which etcd limits to 1.5 MiB by default. A log's
// batches should be smaller: a larger value is stored in pieces, with a round trip for each.
const PieceBytes = 1 << 20

const (
	headFormat = "v1:"

	wholeValue, valueInPieces = 1, 2

	// A page has at most pagePairs, and ends early once it has pageBytes.
	pagePairs = 32
	pageBytes = 8 << 20
	// etcd walks all of a range to count it, whatever the limit, so a scan first tries the nearby keys.
	nearbyKeys = 4096
)

var _ log.KV = (*Client)(nil)

// digits sort as their numbers do.
func digits(number uint64) string { return fmt.Sprintf("%020d", number) }

func (c *Client) termKey() string          { return c.config.Prefix + "head/term" }
func (c *Client) floorKey() string         { return c.config.Prefix + "head/floor" }
func (c *Client) logPrefix() string        { return c.config.Prefix + "log/" }
func (c *Client) piecesPrefix() string     { return c.config.Prefix + "pieces/" }
func (c *Client) logKey(key uint64) string { return c.logPrefix() + digits(key) }

func headValue(number uint64) string { return headFormat + digits(number) }

// pieceKey has the value's hash, so that a late piece of one value never lands among those of another.
func (c *Client) pieceKey(key uint64, hash []byte, index uint32) string {
	return fmt.Sprintf("%s%s/%x/%d", c.piecesPrefix(), digits(key), hash, index)
}

// Head returns the log's term and floor.
func (c *Client) Head() (term, floor uint64, err error) {
	// A range and not a transaction, which a full etcd refuses even if it only reads.
	reply, err := c.get(c.etcd.Ctx(), c.floorKey(), clientv3.WithRange(c.termKey()+"\x00"))
	if err != nil {
		return 0, 0, err
	}
	numbers := map[string]uint64{}
	for _, pair := range reply.Kvs {
		text, known := strings.CutPrefix(string(pair.Value), headFormat)
		if numbers[string(pair.Key)], err = strconv.ParseUint(text, 10, 64); err != nil || !known {
			return 0, 0, fmt.Errorf("etcd key %q holds %.30q, and this release reads only format %q", pair.Key, pair.Value, headFormat)
		}
	}
	return numbers[c.termKey()], numbers[c.floorKey()], nil
}

// Scan returns the next page of pairs from a key on.
func (c *Client) Scan(from uint64) ([]log.Pair, error) {
	nearby := c.logKey(from + min(nearbyKeys, math.MaxUint64-from))
	for _, end := range []string{nearby, clientv3.GetPrefixRangeEnd(c.logPrefix())} {
		reply, err := c.get(c.etcd.Ctx(), c.logKey(from), clientv3.WithRange(end), clientv3.WithLimit(pagePairs))
		if err != nil {
			return nil, err
		}
		var page []log.Pair
		for i, size := 0, 0; i < len(reply.Kvs) && size < pageBytes; i++ {
			pair, err := c.decode(string(reply.Kvs[i].Key), reply.Kvs[i].Value)
			if err != nil {
				return nil, fmt.Errorf("read etcd key %q: %w", reply.Kvs[i].Key, err)
			}
			page, size = append(page, pair), size+len(pair.Value)
		}
		if len(page) > 0 {
			return page, nil
		}
	}
	return nil, nil
}

func (c *Client) decode(name string, stored []byte) (log.Pair, error) {
	key, err := strconv.ParseUint(strings.TrimPrefix(name, c.logPrefix()), 10, 64)
	switch {
	case err != nil:
		return log.Pair{}, err
	case len(stored) > 0 && stored[0] == wholeValue:
		return log.Pair{Key: key, Value: stored[1:]}, nil
	case len(stored) != 1+sha256.Size+4 || stored[0] != valueInPieces:
		return log.Pair{}, fmt.Errorf("its value has format %#.1x, which this release cannot read", stored)
	}
	hash, count := stored[1:1+sha256.Size], binary.BigEndian.Uint32(stored[1+sha256.Size:])
	var value []byte
	for index := range count {
		reply, err := c.get(c.etcd.Ctx(), c.pieceKey(key, hash, index))
		if err != nil {
			return log.Pair{}, err
		}
		if len(reply.Kvs) == 0 {
			return log.Pair{}, fmt.Errorf("piece %d is missing, or the log was truncated meanwhile", index)
		}
		value = append(value, reply.Kvs[0].Value...)
	}
	if sum := sha256.Sum256(value); !bytes.Equal(sum[:], hash) {
		return log.Pair{}, fmt.Errorf("its %d pieces are damaged", count)
	}
	return log.Pair{Key: key, Value: value}, nil
}

// Apply does an update in one transaction, if its guards hold. It must not put a key that it also deletes.
func (c *Client) Apply(update log.Update) (applied bool, err error) {
	ownTerm := clientv3.Compare(clientv3.Value(c.termKey()), "=", headValue(update.IfTerm))
	if update.IfTerm == 0 {
		ownTerm = clientv3.Compare(clientv3.Version(c.termKey()), "=", 0)
	}
	changes := c.changes(update)
	if update.Put.Key != 0 {
		stored, applied, err := c.encode(ownTerm, update.Put)
		if !applied {
			return false, err
		}
		changes = append(changes, clientv3.OpPut(c.logKey(update.Put.Key), stored))
	}
	if update.SetFloor == 0 {
		reply, err := c.transact(c.etcd.Ctx(), ownTerm, changes...)
		return err == nil && reply.Succeeded, err
	}
	// Any comparison with an absent value fails, so this guard is turned round, and the changes are its Else.
	reached := clientv3.Compare(clientv3.Value(c.floorKey()), ">", headValue(update.SetFloor-1))
	reply, err := c.transact(c.etcd.Ctx(), ownTerm, clientv3.OpTxn([]clientv3.Cmp{reached}, nil, changes))
	if err != nil || !reply.Succeeded || reply.Responses[0].GetResponseTxn().Succeeded {
		return false, err
	}
	c.compactAfterTruncation(reply.Header.Revision)
	return true, nil
}

// changes are all of an update but its Put.
func (c *Client) changes(update log.Update) (changes []clientv3.Op) {
	if update.SetTerm != 0 {
		changes = append(changes, clientv3.OpPut(c.termKey(), headValue(update.SetTerm)))
	}
	if update.SetFloor != 0 {
		changes = append(changes, clientv3.OpPut(c.floorKey(), headValue(update.SetFloor)))
	}
	for _, prefix := range []string{c.logPrefix(), c.piecesPrefix()} {
		if update.SetFloor != 0 {
			changes = append(changes, clientv3.OpDelete(prefix+digits(0), clientv3.WithRange(prefix+digits(update.SetFloor))))
		}
		if update.DeleteFrom != 0 {
			changes = append(changes, clientv3.OpDelete(prefix+digits(update.DeleteFrom), clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix))))
		}
	}
	return changes
}

// encode returns what to store under a pair's key. It first stores the pieces of a large value, which
// nothing reads until then.
func (c *Client) encode(ownTerm clientv3.Cmp, pair log.Pair) (stored string, applied bool, err error) {
	if len(pair.Value) <= PieceBytes {
		return string(rune(wholeValue)) + string(pair.Value), true, nil
	}
	hash, count := sha256.Sum256(pair.Value), uint32(0)
	for piece := range slices.Chunk(pair.Value, PieceBytes) {
		reply, err := c.transact(c.etcd.Ctx(), ownTerm, clientv3.OpPut(c.pieceKey(pair.Key, hash[:], count), string(piece)))
		if err != nil || !reply.Succeeded {
			return "", false, err
		}
		count++
	}
	return string(binary.BigEndian.AppendUint32(append([]byte{valueInPieces}, hash[:]...), count)), true, nil
}
