//go:build linux || darwin

package main

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/sim"
)

func start(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
}

func newPipe(t *testing.T) (r, w *os.File) {
	t.Helper()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close(); w.Close() })
	return r, w
}

// await reads up to a line that has the text.
func await(t *testing.T, r io.Reader, text string) {
	t.Helper()
	for lines := bufio.NewScanner(r); lines.Scan(); {
		if strings.Contains(lines.Text(), text) {
			return
		}
	}
	t.Fatalf("%q never came", text)
}

// serveStalled returns a link whose device never answers, and tells of each request.
func serveStalled(t *testing.T) (link string, asked <-chan modbus.Function) {
	requests := make(chan modbus.Function, 64)
	return serveMock(t, func(req modbus.Request) []byte { requests <- req.Function; return nil }).link, requests
}

func TestCtrlCStopsTheScriptToo(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	link, asked := serveStalled(t)
	cmd := installed(t, "bash", "-c", "modbuskit psu set --voltage 3.3; echo switched on")
	var out strings.Builder
	cmd.Env, cmd.Stdout, cmd.SysProcAttr = append(cmd.Env, "MODBUSKIT_LINK="+link), &out, &syscall.SysProcAttr{Setpgid: true}
	start(t, cmd)
	<-asked
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT)
	if _ = cmd.Wait(); out.String() != "" {
		t.Errorf("the script went on: %s", &out)
	}
}

func TestSignals(t *testing.T) {
	t.Parallel()
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT} {
		for line, want := range map[string]int{"e831 status": exitSignalled + int(sig), "e831 relay 1 on": exitUncertain} {
			t.Run(sig.String()+" "+line, func(t *testing.T) {
				t.Parallel()
				if sig == syscall.SIGHUP && signal.Ignored(sig) {
					t.Skip("running under nohup")
				}
				link, asked := serveStalled(t)
				cmd := installed(t, "modbuskit", append(strings.Fields(line), "--link", link)...)
				start(t, cmd)
				<-asked
				_ = cmd.Process.Signal(sig)
				if _ = cmd.Wait(); shellStatus(cmd) != want {
					t.Errorf("ended with %v, want %d", cmd.ProcessState, want)
				}
			})
		}
	}
}

func TestASecondCtrlCDeniesNoWrite(t *testing.T) {
	t.Parallel()
	link, asked := serveStalled(t)
	cmd := installed(t, "modbuskit", "psu", "output", "off", "--link", link)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	start(t, cmd)
	<-asked
	go func() {
		for cmd.Process.Signal(os.Interrupt) == nil {
			time.Sleep(20 * time.Millisecond)
		}
	}()
	if _ = cmd.Wait(); shellStatus(cmd) != exitUncertain || stderr.Len() > 0 {
		t.Errorf("ended with %v after printing %q; want status 3 at once", cmd.ProcessState, &stderr)
	}
}

func TestRetuneSurvivesItsEnd(t *testing.T) {
	t.Parallel()
	const step = "sent 02 06 0B 75" // the remote stores the new channel
	for name, end := range map[string]func(*testing.T, *exec.Cmd){
		"closed terminal": func(t *testing.T, cmd *exec.Cmd) {
			tty, err := pty.Start(cmd)
			if err != nil {
				t.Fatal(err)
			}
			await(t, tty, step)
			tty.Close()
			_ = cmd.Process.Signal(syscall.SIGHUP) // as the shell passes it on
		},
		"broken pipe": func(t *testing.T, cmd *exec.Cmd) {
			r, w := newPipe(t)
			cmd.Stderr = w
			start(t, cmd)
			w.Close()
			await(t, r, step)
			r.Close()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			term, remote := servePair(t)
			cmd := installed(t, "modbuskit", "e90dtu", "retune", "--via", "2", "channel=24", "-y", "--trace", "--link", term.link)
			end(t, cmd)
			_ = cmd.Wait()
			remote.PowerCycle()
			channel := term.run("raw read holding 0x0B75 --unit 2").ends(exitOK).stdout
			if status := shellStatus(cmd); strings.HasSuffix(channel, " 24\n") && status != exitOK && status != exitUncertain {
				t.Errorf("status %d denies the new channel", status)
			}
		})
	}
}

func TestAPipeThatLosesItsReader(t *testing.T) {
	t.Parallel()
	link := serve(t, sim.NewE831(1)).link
	for line, want := range map[string]int{"e831 status": exitNoReader, "e831 relay 1 on": exitUncertain, "e831 status --watch 1h": exitNoReader} {
		cmd := installed(t, "modbuskit", append(strings.Fields(line), "--link", link)...)
		r, w := newPipe(t)
		watches := strings.Contains(line, "watch")
		if cmd.Stdout = w; !watches {
			r.Close()
		} else if runtime.GOOS != "linux" {
			continue // it shows at the next reading
		}
		start(t, cmd)
		if w.Close(); watches {
			await(t, r, "relays on")
			r.Close()
		}
		if _ = cmd.Wait(); shellStatus(cmd) != want {
			t.Errorf("%s: ended with %v, want %d", line, cmd.ProcessState, want)
		}
	}
}
