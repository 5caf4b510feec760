package stream

import (
	"time"

	"golang.org/x/sys/unix"
)

// spin is the end of a wait that is too short to trust the kernel with.
const spin = 120 * time.Microsecond

// SleepUntil blocks its thread until t, and overshoots by microseconds where
// time.Sleep does by most of a millisecond. It is for waits of a few
// milliseconds on a real port: a fake clock would never reach t.
func SleepUntil(t time.Time) {
	for left := time.Until(t); left > 0; left = time.Until(t) {
		if left > spin {
			span := unix.NsecToTimespec(int64(left - spin))
			_ = unix.Nanosleep(&span, nil) // after a signal the loop sleeps the rest
		}
	}
}
