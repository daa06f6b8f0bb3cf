package decode

import (
	"encoding/hex"
	"errors"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-faster/jx"
	"github.com/parquet-go/parquet-go"

	"github.com/carpooldb/carpool/internal/base/problem"
	"github.com/carpooldb/carpool/internal/table/value"
)

const (
	secondsInDay = 24 * 60 * 60
	// julianEpoch is the Julian day of 1970-01-01, from which INT96 timestamps count.
	julianEpoch = 2440588
	localLayout = "2006-01-02 15:04:05.999999"
)

// nextScalar takes a leaf's next value. Text that it has to make goes into the scratch space.
func (p *Parquet) nextScalar(e *element) (value.Value, error) {
	stored, err := e.values.take()
	if err != nil || stored.IsNull() {
		return value.Value{Kind: value.Null}, err
	}
	from, kind := len(p.scratch), value.Text
	switch stored.Kind() {
	case parquet.Boolean:
		return value.Value{Kind: value.Bool, Int: int64(stored.Byte())}, nil
	case parquet.Double:
		return value.Value{Kind: value.Float, Float: stored.Double()}, nil
	case parquet.Float:
		wide := float64(stored.Float())
		if math.IsNaN(wide) || math.IsInf(wide, 0) {
			return value.Value{Kind: value.Float, Float: wide}, nil
		}
		// As its shortest digits, so that 0.1 does not become 0.10000000149.
		p.scratch, kind = strconv.AppendFloat(p.scratch, wide, 'g', -1, 32), value.Number
	case parquet.Int96:
		parts := stored.Int96()
		instant := time.Unix((int64(parts[2])-julianEpoch)*secondsInDay, int64(parts[1])<<32|int64(parts[0]))
		p.scratch = instant.UTC().AppendFormat(p.scratch, localLayout+"Z")
	case parquet.Int32:
		if e.meaning == asUnsigned {
			return value.Value{Kind: value.Int, Int: int64(stored.Uint32())}, nil
		}
		return p.fromInteger(e, int64(stored.Int32())), nil
	case parquet.Int64:
		return p.fromInteger(e, stored.Int64()), nil
	default:
		return p.fromBytes(e, stored.ByteArray())
	}
	return value.Value{Kind: kind, Bytes: p.scratch[from:]}, nil
}

func (p *Parquet) fromInteger(e *element, n int64) value.Value {
	from, kind := len(p.scratch), value.Text
	var moment time.Time
	if e.perSecond != 0 {
		moment = time.Unix(n/e.perSecond, n%e.perSecond*(1e9/e.perSecond)).UTC()
	}
	switch e.meaning {
	case asUnsigned:
		p.scratch, kind = strconv.AppendUint(p.scratch, uint64(n), 10), value.Number
	case asDecimal:
		p.scratch, kind = placePoint(strconv.AppendInt(p.scratch, n, 10), from, e.scale), value.Number
	case asDate:
		p.scratch = time.Unix(n*secondsInDay, 0).UTC().AppendFormat(p.scratch, time.DateOnly)
	case asTimeOfDay:
		p.scratch = moment.AppendFormat(p.scratch, "15:04:05.999999999")
	case asLocalTimestamp:
		p.scratch = moment.AppendFormat(p.scratch, localLayout)
	case asInstant:
		p.scratch = moment.AppendFormat(p.scratch, localLayout+"Z")
	default:
		return value.Value{Kind: value.Int, Int: n}
	}
	return value.Value{Kind: kind, Bytes: p.scratch[from:]}
}

func (p *Parquet) fromBytes(e *element, stored []byte) (value.Value, error) {
	const maxDecimalBytes = 64
	from, kind := len(p.scratch), value.Text
	switch {
	case e.meaning == asDecimal && (len(stored) == 0 || len(stored) > maxDecimalBytes):
		return value.Value{}, errors.New("a decimal has a wrong length")
	case e.meaning == asDecimal:
		p.scratch, kind = placePoint(appendTwosComplement(p.scratch, stored), from, e.scale), value.Number
	case e.meaning == asUUID && len(stored) == 16:
		for _, length := range [...]int{4, 2, 2, 2, 6} {
			p.scratch, stored = append(hex.AppendEncode(p.scratch, stored[:length]), '-'), stored[length:]
		}
		p.scratch = p.scratch[:len(p.scratch)-1]
	default:
		return value.Value{Kind: value.Text, Bytes: stored}, nil
	}
	return value.Value{Kind: kind, Bytes: p.scratch[from:]}, nil
}

// appendTwosComplement appends the digits of a big-endian signed integer.
func appendTwosComplement(dst, stored []byte) []byte {
	n, fits := int64(int8(stored[0])), true
	for _, b := range stored[1:] {
		fits = fits && n<<8>>8 == n
		n = n<<8 | int64(b)
	}
	if fits {
		return strconv.AppendInt(dst, n, 10)
	}
	wide := new(big.Int).SetBytes(stored)
	if stored[0] >= 0x80 {
		wide.Sub(wide, new(big.Int).Lsh(big.NewInt(1), uint(8*len(stored))))
	}
	return wide.Append(dst, 10)
}

// placePoint divides the integer at text[from:] by ten to the power of scale.
func placePoint(text []byte, from, scale int) []byte {
	if scale == 0 {
		return text
	}
	if text[from] == '-' {
		from++
	}
	for len(text)-from <= scale {
		text = slices.Insert(text, from, '0')
	}
	return slices.Insert(text, len(text)-scale, '.')
}

// absent consumes the element and reports true if it is null, or an empty list, in this row.
func (e *element) absent() (bool, error) {
	if next, ok := e.leaves[0].values.peek(); ok && next.DefinitionLevel() >= e.definition {
		return false, nil
	}
	for _, leaf := range e.leaves {
		if _, err := leaf.values.take(); err != nil {
			return true, err
		}
	}
	return true, nil
}

// appendField puts the next value of a nested element into the scratch space as JSON.
func (p *Parquet) appendField(e *element) error {
	if e.repeated {
		return p.appendRepeats(e, "[]", (*Parquet).appendPresent)
	}
	if absent, err := e.absent(); absent {
		p.scratch = append(p.scratch, "null"...)
		return err
	}
	return p.appendPresent(e)
}

func (p *Parquet) appendRepeats(e *element, brackets string, item func(*Parquet, *element) error) error {
	absent, err := e.absent()
	p.scratch = append(p.scratch, brackets[0])
	for more := !absent; more; {
		if err := item(p, e); err != nil {
			return err
		}
		if len(p.scratch) > MaxRecordBytes {
			return problem.New(problem.TooLarge, "row %d is longer than the limit of %d MB", p.row, MaxRecordBytes>>20)
		}
		next, ok := e.leaves[0].values.peek()
		if more = ok && next.RepetitionLevel() >= e.repetition; more {
			p.scratch = append(p.scratch, ',')
		}
	}
	p.scratch = append(p.scratch, brackets[1])
	return err
}

func (p *Parquet) appendPresent(e *element) error {
	if e.children == nil {
		return p.appendScalar(e, false)
	}
	if inner := e.children[0]; len(e.children) == 1 && inner.repeated {
		// Old writers left out a list's middle level; these names tell their lists of one-field structs.
		threeLevels := len(inner.children) == 1 && inner.Name != "array" && !strings.HasSuffix(inner.Name, "_tuple")
		switch {
		case e.meaning == asList && threeLevels:
			return p.appendRepeats(inner, "[]", func(p *Parquet, e *element) error { return p.appendField(e.children[0]) })
		case e.meaning == asList:
			return p.appendField(inner)
		case e.meaning == asMap && len(inner.children) == 2 && inner.children[0].children == nil:
			return p.appendRepeats(inner, "{}", (*Parquet).appendEntry)
		}
	}
	before := byte('{')
	for _, child := range e.children {
		p.scratch = append(appendQuoted(append(p.scratch, before), []byte(child.Name)), ':')
		if err := p.appendField(child); err != nil {
			return err
		}
		before = ','
	}
	p.scratch = append(p.scratch, '}')
	return nil
}

func (p *Parquet) appendEntry(pair *element) error {
	if err := p.appendScalar(pair.children[0], true); err != nil {
		return err
	}
	p.scratch = append(p.scratch, ':')
	return p.appendField(pair.children[1])
}

func (p *Parquet) appendScalar(e *element, quoted bool) error {
	from := len(p.scratch)
	v, err := p.nextScalar(e)
	switch v.Kind {
	case value.Null:
		p.scratch = append(p.scratch, "null"...)
	case value.Bool:
		p.scratch = strconv.AppendBool(p.scratch, v.Int != 0)
	case value.Int:
		p.scratch = strconv.AppendInt(p.scratch, v.Int, 10)
	case value.Float:
		p.scratch = strconv.AppendFloat(p.scratch, v.Float, 'g', -1, 64)
		quoted = quoted || math.IsNaN(v.Float) || math.IsInf(v.Float, 0)
	case value.Text:
		p.scratch, quoted = append(p.scratch[:from], v.Bytes...), true
	}
	if end := len(p.scratch); quoted {
		p.scratch = appendQuoted(p.scratch, p.scratch[from:end])
		p.scratch = append(p.scratch[:from], p.scratch[end:]...)
	}
	return err
}

func appendQuoted(dst, text []byte) []byte {
	w := jx.Writer{Buf: dst}
	w.ByteStr(text)
	return w.Buf
}
