package streamload

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/carpooldb/carpool/internal/query"
	"github.com/carpooldb/carpool/internal/table/schema"
)

var textType = schema.Type{Kind: schema.String}

// stage is a list of expressions that the query engine computes for each row, with the values that they name.
type stage struct {
	expressions []string
	inputs      []query.Column
	// fallbacks stand in where a source gives value.Default.
	sources, fallbacks []source
}

func (s *stage) addInput(name string, t schema.Type, from source) {
	s.addInputOr(name, t, from, source{})
}

// addInputOr does nothing for a name that is already an input.
func (s *stage) addInputOr(name string, t schema.Type, from, fallback source) {
	if !slices.ContainsFunc(s.inputs, func(input query.Column) bool { return strings.EqualFold(input.Name, name) }) {
		s.inputs = append(s.inputs, query.Column{Name: name, Type: t})
		s.sources, s.fallbacks = append(s.sources, from), append(s.fallbacks, fallback)
	}
}

const maxIdleTransforms = 16

// transformPool keeps the stages last used ready to run, since preparing one costs more than a small load.
type transformPool struct {
	engine *query.Engine
	mu     sync.Mutex
	idle   []transform
	closed bool
}

type transform struct {
	*query.Transform
	stage *stage
}

// get returns the zero transform for a stage with nothing to compute.
func (p *transformPool) get(s *stage, zone *time.Location) (transform, error) {
	if len(s.expressions) == 0 {
		return transform{}, nil
	}
	p.mu.Lock()
	if at := slices.IndexFunc(p.idle, func(t transform) bool { return t.stage == s }); at >= 0 {
		defer p.mu.Unlock()
		found := p.idle[at]
		p.idle = slices.Delete(p.idle, at, at+1)
		return found, nil
	}
	p.mu.Unlock()
	made, err := p.engine.NewTransform(s.inputs, s.expressions, zone)
	if err != nil {
		return transform{}, err
	}
	return transform{made, s}, nil
}

func (p *transformPool) put(t transform) {
	if t.stage == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.idle = append(p.idle, t); p.closed || len(p.idle) > maxIdleTransforms {
		p.idle[0].Close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
}

func (p *transformPool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range p.idle {
		t.Close()
	}
	p.idle, p.closed = nil, true
}
