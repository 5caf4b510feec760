//go:build !unix && !windows

package stream

import "io"

func newDirect(io.ReadWriteCloser) (Stream, bool) { return nil, false }

// IsDirect reports whether a stream is a bare descriptor, which none is here.
func IsDirect(Stream) bool { return false }
