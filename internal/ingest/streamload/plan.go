package streamload

import (
	"slices"
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/ingest/decode"
	"github.com/carpooldb/carpool/internal/ingest/load"
	"github.com/carpooldb/carpool/internal/node"
)

// plan is everything about a load that its table and shape decide. It does not change, and loads share it.
type plan struct {
	options
	*mapping
	bound *load.Plan
	// notices are the warnings of every load with this plan.
	notices []string
}

type planKey struct {
	table *node.Table
	shape shape
}

func newPlan(key *planKey, zone *time.Location) (*plan, error) {
	o, err := parseOptions(&key.shape, zone)
	if err != nil {
		return nil, err
	}
	m, err := newMapping(key.table.Def, &key.shape, &o)
	if err != nil {
		return nil, err
	}
	bound, err := load.NewPlan(key.table, m.targets)
	if err != nil {
		return nil, err
	}
	o.load.Mode = load.ChooseMode(key.table, o.mode)
	if o.format == formatJSON {
		paths := o.jsonPaths
		if o.json.NoteUnusedKeys = paths == nil; paths == nil {
			for _, name := range m.fields {
				paths = append(paths, decode.KeyPath(name))
			}
		}
		o.json.Fields = decode.Select(paths)
	}
	return &plan{options: o, mapping: m, bound: bound, notices: slices.Concat(o.warnings, m.warnings)}, nil
}

// weight estimates the memory that a plan takes, in bytes. It may be all that keeps an old schema alive.
func (p *plan) weight(s *shape) int {
	const perPlan, perName, perTextByte, perSchemaByte = 2048, 256, 32, 4
	text := len(s.columns) + len(s.where) + len(s.delete) + len(s.jsonPaths) + len(s.jsonRoot) + len(s.partitions) + len(s.hiddenColumns)
	for _, a := range p.assignments {
		text += len(a.text)
	}
	return perPlan + perName*(len(p.fields)+len(p.def.Columns)) + perTextByte*text + perSchemaByte*len(p.bound.Table().Schema)
}

const maxPlanCacheBytes = 16 << 20

// planCache spares small loads the parsing of their headers. A table's pointer changes with its schema, so
// no entry goes stale. When the cache is full it starts again, which also drops the plans of old schemas.
type planCache struct {
	mu     sync.RWMutex
	plans  map[planKey]*plan
	weight int
}

func (c *planCache) find(key *planKey, zone *time.Location) (*plan, error) {
	c.mu.RLock()
	p := c.plans[*key]
	c.mu.RUnlock()
	if p != nil {
		return p, nil
	}
	p, err := newPlan(key, zone)
	if err != nil {
		return nil, err
	}
	weight := p.weight(&key.shape)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.plans == nil || c.weight+weight > maxPlanCacheBytes {
		c.plans, c.weight = map[planKey]*plan{}, 0
	}
	c.plans[*key] = p
	c.weight += weight
	return p, nil
}
