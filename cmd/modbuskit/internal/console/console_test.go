package console

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestControlCharactersNeverReachTheScreen(t *testing.T) {
	info := struct {
		Model string `json:"model"`
	}{"E\x1b[2J\r\n\x7f\u009b\u202eµ"}
	var out strings.Builder
	c := New(nil, &out, &out)
	c.Notes(info.Model + "\xff")
	_ = Table(c, info)
	c.JSON = true
	_ = Table(c, info)
	const want = `E\x1b[2J\r\n\x7f\u009b\u202eµ\xff
model  E\x1b[2J\r\n\x7f\u009b\u202eµ
{"model":"E\u001b[2J\r\n\u007f\u009b\u202eµ"}
`
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}

func TestProgressTicksAndMakesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		c := New(nil, &screen, &screen)
		c.errOut.terminal = true
		outer := c.Begin("a")
		c.Begin("inner").End()
		time.Sleep(1500 * time.Millisecond)
		_ = c.Lines("found")
		outer.Update("b\x1b")
		outer.End()
		time.Sleep(time.Minute)
		const want = "\r\ra (0s)" + "\r      \ra (1s)" + "\r      \rfound\n" + "\r\r" + `b\x1b (2s)` + "\r          \r"
		if screen.String() != want {
			t.Errorf("got %q, want %q", &screen, want)
		}
	})
}
