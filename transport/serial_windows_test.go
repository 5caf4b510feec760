package transport_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"testing"
	"time"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

// deafPort returns a port that takes no more bytes once its buffer is full.
func deafPort(t *testing.T) string {
	port := os.Getenv("MODBUSKIT_DEAF_PORT")
	if port == "" {
		t.Skip("needs the port that .ci/wine sets up")
	}
	return "rtu://" + port + "?baud=115200"
}

// fill writes until a write is given up, which is never if it ignores its deadline.
func fill(t *testing.T, link *transport.Link) {
	for {
		ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
		err := link.WriteRaw(ctx, make([]byte, 200))
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestWriteToAFullCOMPortEnds(t *testing.T) {
	url := deafPort(t)
	link := open(t, url+"&timeout=1h&echo=off")
	fill(t, link)

	time.AfterFunc(100*time.Millisecond, func() { _ = link.Close() })
	if err := link.WriteRaw(t.Context(), make([]byte, 200)); !errors.Is(err, modbus.ErrClosed) {
		t.Errorf("got %v, want ErrClosed", err)
	}
	_ = link.Close()
	open(t, url)
}

func TestCOMPortThatIsAPseudoTerminal(t *testing.T) {
	url := deafPort(t)
	for _, query := range []string{"&dtr=off&rts=off", "&parity=even", "&parity=odd&stopbits=2"} {
		if err := open(t, url+query).Close(); err != nil {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestMissingCOMPort(t *testing.T) {
	_, err := transport.Open("rtu://COM254")
	wantErrors(t, err, fs.ErrNotExist)
	wantText(t, err, "COM254 is missing")
}
