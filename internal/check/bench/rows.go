package bench

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

const (
	columnCount = 6
	// tableColumns lacks only the server's name for a date and time.
	tableColumns = "(id BIGINT, ts %s, ip VARCHAR(20), request VARCHAR(200), status INT, size INT)"
	// drawnColumns are those after id and ts.
	drawnColumns = columnCount - 2
	// poolRows is over twice a Parquet row group, so that coming round again makes no file smaller.
	poolRows = 1 << 18
)

// rowPool holds the drawn columns of a web server's log. They lie ready for each protocol, in the order in which
// they are sent, so that the clients take as little as they can of the cores that they share with the server.
type rowPool struct {
	bound []any
	tails map[*layout][]string
}

// newRowPool draws each of a row's values on its own. So the pool's rows hardly ever repeat, while popular clients and
// pages do, as in real logs.
func newRowPool() *rowPool {
	random := rand.New(rand.NewPCG(1, 2))
	choices := drawChoices(random)
	pool := &rowPool{bound: make([]any, 0, poolRows*drawnColumns), tails: map[*layout][]string{}}
	for range poolRows {
		choose := func() *choice { return &choices[random.IntN(len(choices))] }
		pool.bound = append(pool.bound, strings.Clone(choose().ip), strings.Clone(choose().request), choose().status, choose().size)
	}
	return pool
}

type choice struct {
	ip, request  string
	status, size int64
}

func drawChoices(random *rand.Rand) []choice {
	visitors, pages := rand.NewZipf(random, 1.1, 20, 1<<20), rand.NewZipf(random, 1.1, 10, 1<<20)
	requests := []string{
		"GET /images/products/%d.jpg HTTP/1.1", "GET /api/v2/orders/%d?expand=items,customer HTTP/1.1",
		"POST /api/v2/carts/%d/items HTTP/1.1", "GET /static/js/chunk-%x.js HTTP/2.0",
		"GET /search?q=%x&page=1&sort=relevance HTTP/1.1", "GET /articles/%d/comments HTTP/2.0",
	}
	statuses := []int64{200, 200, 200, 200, 200, 200, 200, 200, 200, 200, 200, 200, 200, 200, 304, 304, 302, 404, 403, 500}
	const scatter = 2654435761 // spreads neighbouring ranks over 32 bits
	choices := make([]choice, 1<<14)
	for i := range choices {
		address, page := uint32((visitors.Uint64()+1)*scatter), pages.Uint64()
		choices[i] = choice{
			fmt.Sprintf("%d.%d.%d.%d", address>>24, byte(address>>16), byte(address>>8), byte(address)),
			fmt.Sprintf(requests[page%uint64(len(requests))], uint32(page*scatter)>>8),
			statuses[random.IntN(len(statuses))],
			int64(math.Exp(8 + 1.5*random.NormFloat64())),
		}
	}
	return choices
}

func (p *rowPool) row(id int64) []any { return p.bound[id%poolRows*drawnColumns:][:drawnColumns] }

// tailsFor returns the text of each row after its time. It is not for concurrent use.
func (p *rowPool) tailsFor(l *layout) []string {
	for id := int64(len(p.tails[l])); id < poolRows; id++ {
		row := p.row(id)
		p.tails[l] = append(p.tails[l], fmt.Sprint(l[2], row[0], l[3], row[1], l[4], row[2], l[5], row[3], l[6]))
	}
	return p.tails[l]
}

// layout is the text before each of a row's values, and after the last.
type layout [columnCount + 1]string

// layouts has the protocols that send text.
var layouts = map[string]*layout{
	Text:       {"(", ",'", "','", "','", "',", ",", "),"},
	StreamCSV:  {"", "\t", "\t", "\t", "\t", "\t", "\n"},
	StreamJSON: {`{"id":`, `,"ts":"`, `","ip":"`, `","request":"`, `","status":`, `,"size":`, "}\n"},
}

// rowSource makes one client's rows.
type rowSource struct {
	pool   *rowPool
	layout *layout
	tails  []string
	// The time of the rows, for each protocol.
	second    int64
	timeText  string
	boundTime any
}

func newRowSource(pool *rowPool, protocol string) *rowSource {
	s := &rowSource{pool: pool, layout: layouts[protocol]}
	if s.layout != nil {
		s.tails = pool.tailsFor(s.layout)
	}
	return s
}

// setTime sets the time of the rows that follow.
func (s *rowSource) setTime(now time.Time) {
	if now.Unix() != s.second {
		s.second, s.timeText = now.Unix(), now.UTC().Format(time.DateTime)
		s.boundTime = s.timeText
	}
}

func (s *rowSource) appendArguments(arguments []any, firstID int64, count int) []any {
	for id := firstID; id < firstID+int64(count); id++ {
		arguments = append(append(arguments, id, s.boundTime), s.pool.row(id)...)
	}
	return arguments
}

func (s *rowSource) appendText(b []byte, firstID int64, count int) []byte {
	for id := firstID; id < firstID+int64(count); id++ {
		b = strconv.AppendInt(append(b, s.layout[0]...), id, 10)
		b = append(append(append(b, s.layout[1]...), s.timeText...), s.tails[id%poolRows]...)
	}
	return b
}
