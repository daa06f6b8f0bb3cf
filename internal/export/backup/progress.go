package backup

import (
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
)

// progress counts the bytes written to it, and reports them every so often. Whole lines suit a log as well as a terminal.
type progress struct {
	out         io.Writer
	step        string
	done, total int64
	shown       time.Time
}

const progressInterval = 2 * time.Second

func startStep(out io.Writer, verb string, members []member) *progress {
	step := fmt.Sprintf("%s %s", verb, counted(len(members), "rowset"))
	return &progress{out: out, step: step, total: totalBytes(members), shown: time.Now()}
}

func (p *progress) Write(data []byte) (int, error) {
	if p.done += int64(len(data)); time.Since(p.shown) >= progressInterval {
		p.show()
	}
	return len(data), nil
}

func (p *progress) show() {
	if p.shown = time.Now(); p.total > 0 {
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
