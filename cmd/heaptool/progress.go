package main

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progress draws a bar on a terminal, once a task has taken long enough for
// someone to wonder. Elsewhere it draws nothing.
type progress struct {
	terminal io.Writer // nil if there is none
	label    string
	showAt   time.Time
	bar      *progressbar.ProgressBar
}

func newProgress(stderr io.Writer, label string) *progress {
	const patience = 300 * time.Millisecond
	p := &progress{label: printable(label), showAt: time.Now().Add(patience)}
	if f, ok := stderr.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.terminal = f
	}
	return p
}

func (p *progress) update(done, total int64) {
	if p.terminal == nil || total <= 0 || time.Now().Before(p.showAt) {
		return
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions(100,
			progressbar.OptionSetWriter(p.terminal),
			progressbar.OptionSetDescription(p.label),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set(int(min(99, 100*done/total))) // it stays until finish
}

// finish erases the bar.
func (p *progress) finish() {
	if p.bar != nil {
		_ = p.bar.Finish()
	}
}
