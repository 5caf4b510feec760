//go:build !unix && !windows

package stream

import "io"

func newDirect(io.ReadWriteCloser) (Stream, bool) { return nil, false }
