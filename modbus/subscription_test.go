package modbus_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"

	"github.com/modbuskit/modbuskit/modbus"
)

// A source hands its one subscriber whatever the test says.
type source struct {
	stub
	deliver func([]byte, error)
	stops   int
}

func (s *source) Notify(_ modbus.Matcher, deliver func([]byte, error)) (func(), error) {
	s.deliver = deliver
	return func() { s.stops++ }, nil
}

// send delivers the frames first to last, and returns them as collect would.
func (s *source) send(first, last byte) (texts []string) {
	for b := first; b <= last; b++ {
		s.deliver([]byte{b}, nil)
		texts = append(texts, fmt.Sprintf("%d", []byte{b}))
	}
	return texts
}

func subscribe(t *testing.T) (*source, *modbus.Subscription) {
	s := &source{}
	sub, err := modbus.Subscribe(s, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(sub.Close)
	return s, sub
}

// collect returns up to n frames and errors, as text.
func collect(ctx context.Context, sub *modbus.Subscription, n int) (texts []string) {
	for frame, err := range sub.Frames(ctx) {
		text := fmt.Sprintf("%d", frame)
		if err != nil {
			text = err.Error()
		}
		if texts = append(texts, text); len(texts) == n {
			break
		}
	}
	return texts
}

func dropped(n int) []string {
	return []string{fmt.Sprintf("events may have been missed: the consumer fell behind and %d were dropped", n)}
}

func TestOverflowIsReportedWhereItHappened(t *testing.T) {
	s, sub := subscribe(t)
	first := s.send(1, 70)
	got := collect(t.Context(), sub, 3) // which makes room for two, behind the report
	later := s.send(101, 105)
	s.deliver(nil, modbus.ErrClosed) // never dropped
	s.send(200, 200)

	got = append(got, collect(t.Context(), sub, -1)...)
	want := slices.Concat(first[:64], dropped(6), later[:2], dropped(3), []string{"link closed"})
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestOverflowIsErrEventsMissed(t *testing.T) {
	s, sub := subscribe(t)
	s.send(1, 65)
	collect(t.Context(), sub, 64)
	sub.Close()
	for _, err := range sub.Frames(t.Context()) {
		if errors.Is(err, modbus.ErrEventsMissed) {
			return
		}
	}
	t.Error("the stream ended without ErrEventsMissed")
}

func TestHowAWaitingConsumerEnds(t *testing.T) {
	for name, end := range map[string]func(*modbus.Subscription, context.CancelFunc){
		"context": func(_ *modbus.Subscription, cancel context.CancelFunc) { cancel() },
		"close":   func(sub *modbus.Subscription, _ context.CancelFunc) { sub.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				s, sub := subscribe(t)
				result := make(chan []string)
				go func() { result <- collect(ctx, sub, -1) }()

				synctest.Wait()
				s.deliver(nil, modbus.ErrEventsMissed)
				s.send(1, 1)
				synctest.Wait()
				end(sub, cancel)
				if got, want := <-result, []string{"events may have been missed", "[1]"}; !slices.Equal(got, want) {
					t.Errorf("got %q, want %q", got, want)
				}
			})
		})
	}
}

func TestCloseKeepsWhatIsQueuedAndStopsOnce(t *testing.T) {
	s, sub := subscribe(t)
	want := s.send(1, 2)
	sub.Close()
	sub.Close()
	s.send(3, 3)
	if got := collect(t.Context(), sub, -1); !slices.Equal(got, want) || s.stops != 1 {
		t.Errorf("got %q and %d stops, want %q and 1", got, s.stops, want)
	}
}
