package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// runUnderSignals returns the command's exit status, unless it dies of a signal.
// Any signal to end lets it clean up first. Only a second Ctrl-C does not, since
// a closing terminal or a supervisor may well send its signal twice.
func (s *session) runUnderSignals(args []string) (status int) {
	interruptIgnored := signal.Ignored(os.Interrupt)
	signals := make(chan os.Signal, 2)
	for _, sig := range endingSignals {
		if sig == os.Interrupt || !signal.Ignored(sig) { // nohup is obeyed
			signal.Notify(signals, sig)
		}
	}
	surviveBrokenPipes()

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	done := make(chan int, 1)
	go func() { done <- s.run(ctx, args) }()

	var cause os.Signal
	for running := true; running; {
		select {
		case status = <-done:
			running = false
		case sig := <-signals:
			if cause == nil {
				cause = sig
				cancel()
			} else if sig == os.Interrupt {
				status, cause, running = s.history.statusIfCutShort(), sig, false
			}
		}
	}
	if number, ok := cause.(syscall.Signal); ok && status == exitInterrupted {
		if cause != os.Interrupt || !interruptIgnored {
			dieOf(number)
		}
		status = exitSignalled + int(number)
	}
	return status
}

// dieOf ends the process by the signal itself, where that can be done. A shell
// stops its script only then, and goes on after a plain exit with 130.
func dieOf(sig syscall.Signal) {
	self, err := os.FindProcess(os.Getpid())
	if err != nil || !canDieOf(sig) {
		return
	}
	signal.Reset(sig)
	if self.Signal(sig) == nil {
		time.Sleep(time.Second) // another thread may be the one to take it
	}
}
