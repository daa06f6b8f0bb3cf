package folder

import (
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
)

// progress counts the bytes written to it, and reports them every so often. Whole lines suit a log as well as a terminal.
type progress struct {
	out         io.Writer
	now         func() time.Time
	step        string
	done, total int64
	shown       time.Time
}

const progressInterval = 2 * time.Second

func (f Folder) startStep(verb string, members []member) *progress {
	step := fmt.Sprintf("%s %s", verb, counted(len(members), "rowset"))
	return &progress{out: f.Progress, now: f.Now, step: step, total: totalBytes(members), shown: f.Now()}
}

func (p *progress) Write(data []byte) (int, error) {
	p.done += int64(len(data))
	if p.now().Sub(p.shown) >= progressInterval {
		p.show()
	}
	return len(data), nil
}

func (p *progress) show() {
	p.shown = p.now()
	if p.total > 0 {
		fmt.Fprintf(p.out, "%s: %s of %s (%d%%)\n", p.step, sizeText(p.done), sizeText(p.total), 100*p.done/p.total)
	}
}

func sizeText(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

func counted(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return fmt.Sprint(count, " ", noun)
}
