package main

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"time"

	"github.com/modbuskit/modbuskit/poll"
)

// A point is a [poll.Point] of any type.
type point interface {
	json.Marshaler
	Name() string
	logChanges(ctx context.Context, log *slog.Logger)
}

type typedPoint[T any] struct{ *poll.Point[T] }

func pointOf[T any](p *poll.Point[T]) point { return typedPoint[T]{p} }

// ServeHTTP answers with the latest values. It never waits for a device.
func (s *site) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	points := map[string]point{}
	for _, p := range s.points {
		points[p.Name()] = p
	}
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(points); err != nil {
		s.log.Warn("cannot send the values", "err", err)
	}
}

// A status is a point in JSON. Value and age are null until there has been a value,
// so that no zero passes for a reading.
type status[T any] struct {
	Value *T         `json:"value"`
	Age   *float64   `json:"age_s"`
	Error string     `json:"error,omitempty"` // of the latest try
	Stats poll.Stats `json:"stats"`
}

func (p typedPoint[T]) MarshalJSON() ([]byte, error) {
	sample, s := p.Latest(), status[T]{Stats: p.Stats()}
	if !sample.Time.IsZero() {
		age := time.Since(sample.Time).Round(time.Millisecond).Seconds()
		s.Value, s.Age = &sample.Value, &age
	}
	if sample.Err != nil {
		s.Error = sample.Err.Error()
	}
	return json.Marshal(s)
}

// logChanges logs when a point starts to answer and when it stops, and so stays
// quiet through months of either.
func (p typedPoint[T]) logChanges(ctx context.Context, log *slog.Logger) {
	known, failing := false, false
	for sample, err := range p.Samples(ctx) {
		switch {
		case err != nil:
			log.Warn("samples are missing from this log", "point", p.Name(), "err", err)
			continue
		case known && failing == (sample.Err != nil):
		case sample.Err != nil:
			log.Warn("failing", "point", p.Name(), "err", sample.Err)
		default:
			log.Info("answering", "point", p.Name(), "value", sample.Value)
		}
		known, failing = true, sample.Err != nil
	}
}
