package schema

// integerDigits is how many decimal digits the largest value of each integer type has.
var integerDigits = [...]int{TinyInt: 3, SmallInt: 5, Int: 10, BigInt: 19, LargeInt: 39}

// Widens reports whether every value of t is exactly one value of wider, with its order kept. Only then can
// a column change its type without a rewrite: old rows read right, and distinct keys stay distinct.
func (t Type) Widens(wider Type) bool {
	switch {
	case t.Kind.IsInteger() && wider.Kind.IsInteger():
		return wider.Kind >= t.Kind
	case t.Kind.IsInteger() && wider.Kind == Decimal:
		return wider.Precision-wider.Scale >= integerDigits[t.Kind]
	case wider.Kind == Double:
		return t.Kind == Double || t.Kind == Float || t.Kind >= TinyInt && t.Kind <= Int
	case t.Kind == Decimal && wider.Kind == Decimal:
		return wider.Scale >= t.Scale && wider.Precision-wider.Scale >= t.Precision-t.Scale
	case t.Kind.IsTime() && wider.Kind == DateTime:
		return wider.Scale >= t.Scale
	case t.Kind.IsText() && wider.Kind.IsText():
		return wider.Kind == String || wider.Kind >= t.Kind && wider.Length >= t.Length
	default:
		return t.String() == wider.String()
	}
}
