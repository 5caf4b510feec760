package console

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// A Progress is a line on the terminal that says what the command waits for.
type Progress struct {
	console *Console
	text    string
	start   time.Time
	timer   *time.Timer
}

// Begin shows text, and the time that has passed, until End. It shows nothing
// off a terminal, or while an earlier Progress lasts.
func (c *Console) Begin(text string) *Progress {
	p := c.BeginIfSlow(text)
	p.whileShown(p.show)
	return p
}

// BeginIfSlow is [Console.Begin] that shows nothing for the first second.
func (c *Console) BeginIfSlow(text string) *Progress {
	p := &Progress{console: c, text: text, start: time.Now()}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.errOut.terminal && c.progress == nil {
		c.progress = p
		p.timer = time.AfterFunc(time.Second, func() { p.whileShown(p.show) })
	}
	return p
}

// Update replaces the text.
func (p *Progress) Update(text string) {
	p.whileShown(func() {
		p.text = text
		p.show()
	})
}

// End takes the line off the screen.
func (p *Progress) End() {
	p.whileShown(func() {
		p.timer.Stop()
		p.console.progress = nil
		p.console.draw("")
	})
}

func (p *Progress) whileShown(f func()) {
	p.console.mu.Lock()
	defer p.console.mu.Unlock()
	if p.console.progress == p {
		f()
	}
}

func (p *Progress) show() {
	p.console.draw(fmt.Sprintf("%s (%v)", escape(p.text), time.Since(p.start).Round(time.Second)))
	p.timer.Reset(time.Second)
}

// draw replaces the progress line. It uses no escape sequence, which an older
// Windows console would print, and never wraps on 80 columns.
func (c *Console) draw(line string) {
	if line == "" && c.drawn == 0 {
		return
	}
	line = fmt.Sprintf("%.79s", line)
	_ = c.send(c.errOut, "\r"+strings.Repeat(" ", c.drawn)+"\r"+line)
	c.drawn = utf8.RuneCountInString(line)
}
