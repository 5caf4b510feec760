package modbus

// An EventSource is a [Transport] that also delivers frames that nobody asked
// for, such as an alarm. Most code calls [Subscribe] rather than this.
type EventSource interface {
	// Notify calls deliver with each frame that match recognises, of those that
	// come after Notify has returned. A nil match asks for the bytes that are
	// neither a reply nor another subscriber's frame, in runs that silence ends.
	//
	// deliver owns the frame. It gets an error instead when frames may have
	// been missed ([ErrEventsMissed]) and when the transport closes
	// ([ErrClosed]). Neither function may block or use the transport.
	//
	// Calls of deliver come one at a time, and none follows ErrClosed. None begins
	// after stop, which deliver itself may call.
	Notify(match Matcher, deliver func(frame []byte, err error)) (stop func(), err error)
}

// A Matcher says whether b, which is never empty, starts with one of its
// frames. It returns the frame's length, 0 if it does not, or [NeedMore] if b
// is too short to tell. It should return 0 as early as it can, because a reply
// that follows has to wait while it is undecided. It must not keep b.
//
// A Modbus ASCII frame is offered in its RTU form.
type Matcher func(b []byte) int

// NeedMore is a [Matcher]'s answer to the first bytes of what may be its frame.
const NeedMore = -1

// Notify calls t's Notify, or returns [errors.ErrUnsupported] if t is not an
// [EventSource]. It is how a transport that wraps t passes events on.
func Notify(t Transport, match Matcher, deliver func(frame []byte, err error)) (stop func(), err error) {
	source, ok := t.(EventSource)
	if !ok {
		return nil, unsupported(t, "deliver events")
	}
	return source.Notify(match, deliver)
}
