package transport

import "sync/atomic"

// Stats counts what has happened on a link since it was opened.
type Stats struct {
	Requests    uint64 `json:"requests"`     // frames sent for callers, repeats included
	Retries     uint64 `json:"retries"`      // reads repeated after a failure
	Probes      uint64 `json:"probes"`       // reads that the link sent for itself
	Replies     uint64 `json:"replies"`      // to requests and probes, exceptions included
	Exceptions  uint64 `json:"exceptions"`   // to requests
	Timeouts    uint64 `json:"timeouts"`     // requests and probes whose wait ran out
	BadReplies  uint64 `json:"bad_replies"`  // attempts that brought a corrupt or unfitting reply
	LateReplies uint64 `json:"late_replies"` // dropped, because they may answer an earlier request
	Events      uint64 `json:"events"`       // frames that a subscriber recognised

	BytesSent      uint64 `json:"bytes_sent"`
	BytesReceived  uint64 `json:"bytes_received"`
	BytesDiscarded uint64 `json:"bytes_discarded"` // received, and neither a reply nor an event

	Connects        uint64 `json:"connects"`
	ConnectFailures uint64 `json:"connect_failures"`
	DialTimeouts    uint64 `json:"dial_timeouts"` // calls whose context ended while a dial was under way
}

type counters struct {
	requests, retries, probes, replies, exceptions atomic.Uint64
	timeouts, badReplies, lateReplies, events      atomic.Uint64
	bytesSent, bytesReceived, bytesDiscarded       atomic.Uint64
	connects, connectFailures, dialTimeouts        atomic.Uint64
}

// Stats returns the link's counters. It does not wait for the line, so they may
// be from the middle of an exchange.
func (l *Link) Stats() Stats {
	c := &l.counts
	return Stats{
		Requests: c.requests.Load(), Retries: c.retries.Load(), Probes: c.probes.Load(),
		Replies: c.replies.Load(), Exceptions: c.exceptions.Load(), Timeouts: c.timeouts.Load(),
		BadReplies: c.badReplies.Load(), LateReplies: c.lateReplies.Load(), Events: c.events.Load(),
		BytesSent: c.bytesSent.Load(), BytesReceived: c.bytesReceived.Load(), BytesDiscarded: c.bytesDiscarded.Load(),
		Connects: c.connects.Load(), ConnectFailures: c.connectFailures.Load(), DialTimeouts: c.dialTimeouts.Load(),
	}
}
