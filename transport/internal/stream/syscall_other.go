//go:build unix && (!linux || race)

package stream

import "syscall"

var readSocket, writeSocket = syscall.Read, syscall.Write
