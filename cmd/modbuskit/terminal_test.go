//go:build linux || darwin

package main

import (
	"bufio"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
)

// TestOnATerminal types at the installed binary, which talks to its own "sim".
func TestOnATerminal(t *testing.T) {
	t.Parallel()
	const bus, radio, probe = 0, 2, 3
	for _, c := range []struct {
		line         int
		args         string
		await, typed string
		status       int
		want         string
	}{
		{bus, "scan --units 200-247 --timeout 10s", "scanning unit 200: 0 of 48 tried", "\x03", exitInterrupted, "interrupted"},
		{radio, "ectds10 read --via 2 --unit 5", "waiting for radio 2 (", "", exitOK, "  \rtemperature   25 °C"},
		{probe, "ectds10 read --unit 9", "waiting for unit 9 (", "\x03", exitInterrupted, "interrupted"},
		{probe, "ectds10 calibrate 1413 -y", "calibrating: 1413 µS/cm at 25 °C, steady for 0s of 10s", "\x03", exitInterrupted, "interrupted"},
		{probe, "ectds10 read --watch 1h", "1413 µS/cm", "\x03", exitOK, ""},
		{probe, "ectds10 read --watch 1ms --count 2", "min   max", "", exitOK, "\r\x1b[5A"},
		{probe, "ectds10 read --watch 1ms --count 2 --csv", "tds_mg_l", "", exitOK, ",707\r\n2"},
		{probe, "ectds10 events", "listening", "\x03", exitOK, ""},
		{probe, "ectds10 set-unit 9 --force", "[y/N] ", "Yes\n", exitOK, "Unit 9 is stored"},
		{probe, "ectds10 set-unit 9 --force", "[y/N] ", "\n", exitRefused, "not confirmed"},
		{probe, "ectds10 set-unit 9 --force", "[y/N] ", "\x04", exitRefused, "no answer came"},
		{probe, "ectds10 set-unit 9 --force", "[y/N] ", "\x03", exitInterrupted, "nothing was written"},
	} {
		t.Run(fmt.Sprintf("%s %q", c.args, c.typed), func(t *testing.T) {
			t.Parallel()
			link := linkURL.FindString(startSim(t)[c.line]) + patience
			// Without noflsh, Ctrl-C may discard what the command prints in answer to it.
			cmd := installed(t, "sh", "-c", "stty noflsh && exec modbuskit "+c.args+` --link "$0"`, link)
			tty, err := pty.Start(cmd)
			if err != nil {
				t.Fatal(err)
			}
			defer tty.Close()
			var seen []byte
			for screen, typed := bufio.NewReader(tty), false; ; {
				b, err := screen.ReadByte()
				if err != nil {
					break
				}
				if seen = append(seen, b); !typed && strings.HasSuffix(string(seen), c.await) {
					_, _ = tty.WriteString(c.typed)
					typed = true
				}
			}
			_ = cmd.Wait()
			if got := shellStatus(cmd); got != c.status || !strings.Contains(string(seen), c.await) || !strings.Contains(string(seen), c.want) {
				t.Errorf("status %d, screen %q; want status %d, %q and %q", got, seen, c.status, c.await, c.want)
			}
		})
	}
}

// shellStatus is the status of a command that has ended, as a shell reports it.
func shellStatus(cmd *exec.Cmd) int {
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return exitSignalled + int(status.Signal())
	}
	return cmd.ProcessState.ExitCode()
}
