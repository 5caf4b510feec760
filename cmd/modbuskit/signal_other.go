//go:build !unix

package main

import (
	"os"
	"syscall"
)

// On Windows, SIGTERM is a closed window, a logoff or a shutdown.
var endingSignals = []os.Signal{os.Interrupt, syscall.SIGTERM}

func surviveBrokenPipes() {}

func canDieOf(syscall.Signal) bool { return false }
