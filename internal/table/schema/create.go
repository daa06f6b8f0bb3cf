package schema

import "strings"

// Spec is a table as CREATE TABLE describes it.
type Spec struct {
	// Model is empty if there is no KEY clause.
	Model        Model
	Keys         []string
	Columns      []ColumnSpec
	Indexes      []IndexSpec
	Partitioning *PartitioningSpec
	Distribution *DistributionSpec
	Properties   map[string]string
	// SequenceType is SequenceTypeText of the properties, parsed.
	SequenceType *Type
	Comment      string
}

// ColumnSpec is a column as a statement describes it, without an ID or a Backfill.
type ColumnSpec struct {
	Column
	// These say what the statement spelled out. MODIFY COLUMN keeps the rest.
	HasNullability, HasDefault, HasComment bool
}

// IndexSpec is an Index with its columns by name.
type IndexSpec struct {
	Index
	Names []string
}

// DistributionSpec is a Distribution with its columns by name.
type DistributionSpec struct {
	Names   []string
	Buckets int
}

// Create checks a description and returns its table, with a warning for each clause that has no effect.
func Create(spec *Spec, values Values) (*Table, []string, error) {
	e := &editor{Table: &Table{Model: spec.Model, Comment: spec.Comment}, values: values}
	for _, step := range []func(*Spec) error{
		e.createColumns, e.createKeys, e.createHidden, e.createPartitioning, e.createIdleClauses,
	} {
		if err := step(spec); err != nil {
			return nil, nil, err
		}
	}
	if err := e.setProperties(spec.Properties); err != nil {
		return nil, nil, err
	}
	if err := e.validate(); err != nil {
		return nil, nil, err
	}
	return e.Table, e.warnings, nil
}

func (e *editor) createColumns(spec *Spec) error {
	for _, described := range spec.Columns {
		column, err := e.newColumn(described.Column)
		if err != nil {
			return err
		}
		e.Columns = append(e.Columns, column)
	}
	return nil
}

func (e *editor) createKeys(spec *Spec) error {
	keys, err := e.ids(spec.Keys, "the key")
	if err != nil {
		return err
	}
	for i := range e.Columns {
		if column := &e.Columns[i]; column.Key && len(keys) > 0 && !containsFold(spec.Keys, column.Name) {
			return invalid("column '%s' is marked KEY but is not in the %s KEY clause", column.Name, e.Model)
		}
	}
	for _, id := range keys {
		e.ByID(id).Key = true
	}
	if e.Model != "" {
		return nil
	}
	e.Model = Duplicate
	for _, column := range e.Columns {
		if column.Aggregation != "" {
			e.Model = Aggregate
		}
	}
	if e.Model == Aggregate {
		for i := range e.Columns {
			e.Columns[i].Key = e.Columns[i].Key || e.Columns[i].Aggregation == ""
		}
	}
	return nil
}

func (e *editor) createHidden(spec *Spec) error {
	name, named := spec.Properties[sequenceProperty]
	if e.Model != Unique {
		if named || spec.SequenceType != nil {
			return invalid("only a UNIQUE KEY table can have a sequence column")
		}
		return nil
	}
	e.addHidden(Column{Name: DeleteSign, Type: Type{Kind: TinyInt}, Default: new("0")})
	switch {
	case named && spec.SequenceType != nil:
		return invalid("give either %s or %s, not both", sequenceProperty, sequenceTypeProperty)
	case named:
		at, err := e.position(name, sequenceProperty)
		if err != nil {
			return err
		}
		e.SequenceColumn = e.Columns[at].ID
	case spec.SequenceType != nil:
		e.addHidden(Column{Name: HiddenSequence, Type: *spec.SequenceType})
		e.SequenceColumn = e.LastColumnID
		return spec.SequenceType.validate()
	}
	return nil
}

func (e *editor) addHidden(column Column) {
	e.LastColumnID++
	column.ID, column.Hidden, column.NotNull = e.LastColumnID, true, true
	e.Columns = append(e.Columns, column)
}

func (e *editor) createIdleClauses(spec *Spec) error {
	for _, index := range spec.Indexes {
		if err := e.addIndex(index); err != nil {
			return err
		}
	}
	if spec.Distribution == nil {
		return nil
	}
	columns, err := e.ids(spec.Distribution.Names, "DISTRIBUTED BY")
	e.Distribution = &Distribution{Columns: columns, Buckets: spec.Distribution.Buckets}
	e.warn("DISTRIBUTED BY is kept but has no effect")
	return err
}

func (e *editor) addIndex(spec IndexSpec) (err error) {
	if err := CheckName("index", spec.Name); err != nil {
		return err
	}
	const maxIndexColumns = 16
	if len(e.Indexes) == MaxColumns || len(spec.Names) > maxIndexColumns {
		return invalid("a table has at most %d indexes, each of at most %d columns", MaxColumns, maxIndexColumns)
	}
	for _, other := range e.Indexes {
		if strings.EqualFold(other.Name, spec.Name) {
			return invalid("Duplicate index name '%s'", spec.Name)
		}
	}
	spec.Columns, err = e.ids(spec.Names, "index "+spec.Name)
	e.Indexes = append(e.Indexes, spec.Index)
	e.warn("INDEX %s is kept but has no effect", spec.Name)
	return err
}
