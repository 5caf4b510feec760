package transport

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/modbuskit/modbuskit/transport/internal/match"
)

// A Trace is one thing that happened on a line; see [WithTrace].
type Trace struct {
	Time  time.Time
	Link  string // as [Link.String]
	Kind  TraceKind
	Bytes []byte // as on the wire; the hook may keep them

	// Reason says, for people, why bytes were discarded or a connection ended,
	// what has been learnt, and what a frame is unless it is a plain request or reply.
	Reason string
}

// String returns text such as "discarded 01 03 02 00 01 79 84 (late reply)".
func (t Trace) String() string {
	text := strings.TrimSpace(fmt.Sprintf("%v % X", t.Kind, t.Bytes))
	if t.Reason != "" {
		text += " (" + t.Reason + ")"
	}
	return text
}

// A TraceKind is the sort of thing that a [Trace] reports.
type TraceKind uint8

// The kinds of trace. Every byte that arrives is in one received or discarded.
const (
	TraceSent TraceKind = iota + 1
	TraceReceived
	TraceDiscarded
	TraceConnected
	TraceDisconnected // also a failure to connect, and a caller turned away
	TraceLearnt       // a fact about the line, a unit or the server, or its end
)

var traceKinds = map[TraceKind]string{
	TraceSent: "sent", TraceReceived: "received", TraceDiscarded: "discarded",
	TraceConnected: "connected", TraceDisconnected: "disconnected", TraceLearnt: "learnt",
}

// String returns text such as "sent".
func (k TraceKind) String() string {
	if name, ok := traceKinds[k]; ok {
		return name
	}
	return fmt.Sprintf("TraceKind(%d)", uint8(k))
}

// SlogTrace returns a hook for [WithTrace] that logs to logger at debug level.
func SlogTrace(logger *slog.Logger) func(Trace) {
	return func(t Trace) {
		ctx := context.Background()
		if !logger.Enabled(ctx, slog.LevelDebug) {
			return
		}
		attrs := []slog.Attr{slog.String("link", t.Link)}
		if len(t.Bytes) > 0 {
			attrs = append(attrs, slog.String("bytes", fmt.Sprintf("% X", t.Bytes)))
		}
		if t.Reason != "" {
			attrs = append(attrs, slog.String("reason", t.Reason))
		}
		logger.LogAttrs(ctx, slog.LevelDebug, "modbus "+t.Kind.String(), attrs...)
	}
}

func (c *config) emit(kind TraceKind, b []byte, reason string) {
	if c.trace != nil {
		c.trace(Trace{Time: time.Now(), Link: c.name, Kind: kind, Bytes: bytes.Clone(b), Reason: reason})
	}
}

func (l *Link) learnt(fact string) { l.emit(TraceLearnt, nil, fact) }

var discardReasons = map[match.Fate]string{
	match.Echoed:  "echo",
	match.Late:    "late reply",
	match.Misfit:  "does not fit the request",
	match.Stray:   "answers no request",
	match.Corrupt: "wrong checksum",
	match.Ignored: "registration or heartbeat",
	match.Noise:   "not a frame",
}

// report counts and traces what the matcher has made of some bytes.
func (l *Link) report(fate match.Fate, b []byte) {
	if fate.IsFrame() {
		l.connections.GotFrame()
	}
	switch fate {
	case match.Reply:
		l.counts.replies.Add(1)
		l.emit(TraceReceived, b, "")
	case match.Event:
		l.counts.events.Add(1)
		l.emit(TraceReceived, b, "event")
	case match.Late:
		l.counts.lateReplies.Add(1)
		fallthrough
	default:
		l.counts.bytesDiscarded.Add(uint64(len(b)))
		l.emit(TraceDiscarded, b, discardReasons[fate])
	}
}
