package console

import (
	"fmt"
	"strings"

	"golang.org/x/text/width"
)

// showPanel redraws the panel: lines at the foot of a terminal, which lay makes
// for the room there is. The cursor stays visible and below them, so there is
// nothing to restore.
func (c *Console) showPanel(lay func(room int) []string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.draw("")
	columns, rows := c.size()
	room := max(1, columns-1) // a full line wraps on some terminals
	lines := lay(room)
	if most := max(2, rows-1); len(lines) > most { // the cursor cannot go back above the top
		lines = append(lines[:most-1], fmt.Sprintf("and %d more lines", len(lines)-most+1))
	}
	for i := range lines {
		lines[i] = clip(lines[i], room)
	}
	top := c.panelTop()
	c.panel = lines
	return c.send(c.out, top+c.panelText())
}

// panelTop moves the cursor to the panel's start. Its lines have wrapped if the
// terminal has become narrower.
func (c *Console) panelTop() string {
	if c.panel == nil {
		return ""
	}
	columns, _ := c.size()
	rows := 0
	for _, line := range c.panel {
		rows += 1 + max(0, screenWidth(line)-1)/columns
	}
	return fmt.Sprintf("\r\x1b[%dA", rows)
}

const eraseLine, eraseBelow = "\x1b[K", "\x1b[J"

func (c *Console) panelText() string {
	return strings.Join(c.panel, eraseLine+"\n") + eraseLine + "\n" + eraseBelow
}

// clip ends a line that is too long with an ellipsis, lest a part of a number
// pass for the whole.
func clip(line string, room int) string {
	if screenWidth(line) <= room {
		return line
	}
	runes := []rune(line)
	runes = runes[:min(len(runes), room)]
	for screenWidth(string(runes)) >= room {
		runes = runes[:len(runes)-1]
	}
	return string(runes) + "…"
}

func screenWidth(text string) (columns int) {
	for _, r := range text {
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			columns++
		}
		columns++
	}
	return columns
}
