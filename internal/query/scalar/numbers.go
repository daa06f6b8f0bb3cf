package scalar

import (
	"bytes"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/carpooldb/carpool/internal/table/value"
)

var numberFunctions = map[string]*Function{
	"double_text": total("f>s", func(a []value.Value) value.Value { return Text(value.AppendFloat(nil, a[0].Float, 64)) }),
	"float_text":  total("f>s", func(a []value.Value) value.Value { return Text(value.AppendFloat(nil, a[0].Float, 32)) }),
	"to_double":   total("s>f", func(a []value.Value) value.Value { return toDouble(a[0].Bytes) }),
	"to_boolean": total("s>b", func(a []value.Value) value.Value {
		text := bytes.TrimSpace(a[0].Bytes)
		if truth := bytes.EqualFold(text, []byte("true")); truth || bytes.EqualFold(text, []byte("false")) {
			return Bool(truth)
		}
		if number := toDouble(text); number.Kind != value.Null {
			return Bool(number.Float != 0)
		}
		return null
	}),
	// integer_text cuts a number's fraction off, exactly.
	"integer_text": total("s>s", func(a []value.Value) value.Value {
		if n, err := strconv.ParseInt(string(a[0].Bytes), 10, 64); err == nil {
			return Text(strconv.AppendInt(nil, n, 10))
		}
		if n := Exact(a[0].Bytes); n != nil {
			return Text(new(big.Int).Quo(n.Num(), n.Denom()).String())
		}
		return null
	}),
	"decimal_text": total("si>s", func(a []value.Value) value.Value { return rounded(Exact(a[0].Bytes), a[1].Int) }),
	"divide": total("ssi>s", func(a []value.Value) value.Value {
		x, y := Exact(a[0].Bytes), Exact(a[1].Bytes)
		if x == nil || y == nil || y.Sign() == 0 {
			return null
		}
		return rounded(x.Quo(x, y), a[2].Int)
	}),
	"format_number": total("si>s", formatNumber),
	"conv":          total("sii>s", convertBase),
}

// numeric returns text without the spaces around it, and whether it has only the characters of a decimal
// number. Go's parsers also take "inf", "0x10", "1_000" and "1/2".
func numeric(text []byte) ([]byte, bool) {
	text = bytes.TrimSpace(text)
	for _, c := range text {
		if (c < '0' || c > '9') && c != '.' && c != '-' && c != '+' && c != 'e' && c != 'E' {
			return nil, false
		}
	}
	return text, true
}

func toDouble(text []byte) value.Value {
	if text, ok := numeric(text); ok {
		if f, err := strconv.ParseFloat(string(text), 64); err == nil {
			return Float(f)
		}
	}
	return null
}

// Exact reads a decimal number. It returns nil for anything else, and for one too large to be worth building.
func Exact(text []byte) *big.Rat {
	text, ok := numeric(text)
	if !ok || len(text) > 400 {
		return nil
	}
	if e := bytes.IndexAny(text, "eE"); e >= 0 {
		if exponent, err := strconv.Atoi(string(text[e+1:])); err != nil || exponent > 400 || exponent < -400 {
			return nil
		}
	}
	n, _ := new(big.Rat).SetString(string(text))
	return n
}

// rounded prints n with scale digits after the point; halves round away from zero.
func rounded(n *big.Rat, scale int64) value.Value {
	if n == nil {
		return null
	}
	return Text(n.FloatString(int(min(max(scale, 0), 38))))
}

func formatNumber(a []value.Value) value.Value {
	plain := rounded(Exact(a[0].Bytes), a[1].Int)
	if plain.Kind == value.Null {
		return null
	}
	text := string(plain.Bytes)
	point := strings.IndexByte(text+".", '.')
	for at := point - 3; at > 0 && text[at-1] != '-'; at -= 3 {
		text = text[:at] + "," + text[at:]
	}
	return Text(text)
}

func convertBase(a []value.Value) value.Value {
	from, to := int(max(a[1].Int, -a[1].Int)), int(max(a[2].Int, -a[2].Int))
	if from < 2 || from > 36 || to < 2 || to > 36 {
		return null
	}
	digits, negative := strings.CutPrefix(strings.TrimSpace(string(a[0].Bytes)), "-")
	n, err := strconv.ParseUint(digits, from, 64)
	if err != nil && n != math.MaxUint64 {
		return null
	}
	if negative {
		n = -n
	}
	if a[2].Int < 0 {
		return Text(strings.ToUpper(strconv.FormatInt(int64(n), to)))
	}
	return Text(strings.ToUpper(strconv.FormatUint(n, to)))
}
