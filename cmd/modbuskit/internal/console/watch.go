package console

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"
)

// historyLength is more readings than the widest sparkline shows.
const historyLength = 240

// A Watch shows one reading after another: on a terminal as a table that is
// redrawn in place, and otherwise as [Record] does.
type Watch[V any] struct {
	console *Console
	inPlace bool

	time    time.Time // of the latest reading
	fields  []Field
	trends  map[string]*trend // by key
	failure string            // since then
}

// NewWatch returns a watch, which must be ended.
func NewWatch[V any](c *Console) *Watch[V] {
	w := &Watch[V]{console: c, trends: map[string]*trend{}}
	if file, ok := c.out.writer.(*os.File); ok && c.out.terminal && !c.JSON && !c.CSV && !c.Dumb && enableEscapes(file) {
		w.inPlace = true
		c.size = func() (columns, rows int) {
			if columns, rows, _ = term.GetSize(int(file.Fd())); columns <= 0 || rows <= 0 {
				return 80, 24 // a serial console knows no size
			}
			return columns, rows
		}
	}
	return w
}

// Show shows a reading.
func (w *Watch[V]) Show(at time.Time, v V) (err error) {
	if !w.inPlace {
		return Record(w.console, at, v)
	}
	if w.fields, err = measurementsOf(v); err != nil {
		return err
	}
	w.time, w.failure = at, ""
	for _, f := range w.fields {
		if f.IsNumber && w.trends[f.Key] == nil {
			w.trends[f.Key] = new(trend)
		}
		w.trends[f.Key].add(f)
	}
	return w.console.showPanel(w.lines)
}

// Fail reports a reading that failed. A table says so, lest it pass for current.
func (w *Watch[V]) Fail(at time.Time, notes ...string) {
	if !w.inPlace || !w.console.errOut.terminal || w.failure == "" {
		w.console.Notes(notes...)
	}
	if !w.inPlace {
		return
	}
	w.failure = "OLD VALUES: no reading at " + at.Format(time.TimeOnly)
	for _, t := range w.trends {
		t.add(Field{})
	}
	_ = w.console.showPanel(w.lines) // a lost output ends the context
}

// End leaves the last table on the screen.
func (w *Watch[V]) End() {
	w.console.mu.Lock()
	defer w.console.mu.Unlock()
	w.console.panel = nil
}

// lines lays the table out. On a narrow screen the labels give way first.
func (w *Watch[V]) lines(room int) []string {
	const gap, leastLabel, leastSpark = 2, 8, 6
	table := [][4]string{{w.time.Format(time.TimeOnly), "now", "min", "max"}}
	for _, f := range w.fields {
		cells := [4]string{f.Label, escape(f.Text)}
		if t := w.trends[f.Key]; t != nil {
			cells[2], cells[3] = t.least.text, t.most.text
		}
		table = append(table, cells)
	}
	var widths [4]int
	for _, cells := range table {
		for i, text := range cells {
			if i == 0 || cells[2] != "" { // a text runs on into the empty columns
				widths[i] = max(widths[i], screenWidth(text))
			}
		}
	}
	left := room - widths[1] - widths[2] - widths[3] - 4*gap
	widths[0] = min(widths[0], max(leastLabel, left-leastSpark))

	var lines []string
	if w.failure != "" {
		lines = append(lines, w.failure)
	}
	for n, cells := range table {
		var line string
		cells[0] = shorten(cells[0], widths[0])
		for i, text := range cells {
			line += text + strings.Repeat(" ", max(0, widths[i]+gap-screenWidth(text)))
		}
		if n > 0 {
			line += w.trends[w.fields[n-1].Key].sparkline(left - widths[0])
		}
		lines = append(lines, strings.TrimRight(line, " "))
	}
	return lines
}

// shorten leaves out the middle of a label, since both its ends tell.
func shorten(label string, width int) string {
	if len(label) <= width {
		return label
	}
	return fmt.Sprintf("%s…%s", label[:width/2], label[len(label)-(width-1)/2:])
}

// A trend is what one number has been. A field that is no number has a nil one.
type trend struct {
	recent      []float64 // NaN where there was none
	least, most extreme   // of all readings
}

type extreme struct {
	number float64
	text   string
}

func (t *trend) add(f Field) {
	if t == nil {
		return
	}
	x := math.NaN()
	if f.IsNumber {
		x, _ = strconv.ParseFloat(f.Value, 64)
		if t.recent == nil || x < t.least.number {
			t.least = extreme{x, f.Value}
		}
		if t.recent == nil || x > t.most.number {
			t.most = extreme{x, f.Value}
		}
	}
	t.recent = append(slices.Clone(last(t.recent, historyLength-1)), x)
}

func last(numbers []float64, n int) []float64 { return numbers[len(numbers)-min(n, len(numbers)):] }

// sparkline draws the latest readings, from the least to the most of all.
func (t *trend) sparkline(width int) string {
	if t == nil || width <= 0 {
		return ""
	}
	bars := []rune("▁▂▃▄▅▆▇█")
	span := t.most.number/2 - t.least.number/2 // halves cannot overflow
	var line []rune
	for _, x := range last(t.recent, width) {
		switch {
		case math.IsNaN(x):
			line = append(line, ' ')
		case span == 0:
			line = append(line, bars[0])
		default:
			line = append(line, bars[int(math.Round((x/2-t.least.number/2)/span*float64(len(bars)-1)))])
		}
	}
	return string(line)
}
