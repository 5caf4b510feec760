//go:build unix

package main

import (
	"os"
	"os/signal"
	"syscall"
)

var endingSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT}

// surviveBrokenPipes makes a write to a pipe with no reader an error, where it
// would kill the process in the middle of its work.
func surviveBrokenPipes() { signal.Ignore(syscall.SIGPIPE) }

// canDieOf is false where Go would exit with 2, which says that nothing was
// written: for SIGQUIT, and in a container's first process.
func canDieOf(sig syscall.Signal) bool { return sig != syscall.SIGQUIT && os.Getpid() != 1 }
