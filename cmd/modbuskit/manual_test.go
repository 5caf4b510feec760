package main

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
)

var installDir string

// install gives this binary the command's name, under which it runs main. That
// spares the tests a second build.
var install = sync.OnceValue(func() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if installDir, err = os.MkdirTemp("", "modbuskit"); err != nil {
		return err
	}
	return os.Symlink(self, filepath.Join(installDir, "modbuskit"))
})

// installed returns a command that runs outside the checkout, with the
// installed binary on its path and no link in its environment.
func installed(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		t.Skip("needs a POSIX shell and pseudo-terminals")
	}
	if err := install(); err != nil {
		t.Fatal(err)
	}
	if name == "modbuskit" {
		name = filepath.Join(installDir, name)
	}
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env = t.TempDir(), []string{"PATH=" + installDir + ":" + os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0"}
	return cmd
}

// startSim runs "modbuskit sim" until the test ends, and returns its five
// lines, or nil if it could not serve.
func startSim(t *testing.T, args ...string) []string {
	t.Helper()
	cmd := installed(t, "modbuskit", append([]string{"sim"}, args...)...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	var lines []string
	for scanner := bufio.NewScanner(stdout); len(lines) < 5 && scanner.Scan(); {
		lines = append(lines, scanner.Text())
	}
	t.Cleanup(func() {
		if _ = cmd.Wait(); lines != nil && !cmd.ProcessState.Success() {
			t.Errorf("sim ended on Ctrl-C with %v", cmd.ProcessState)
		}
	})
	return lines
}

var (
	codeBlock  = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")
	clock      = regexp.MustCompile(`(?m)^\d\d:\d\d:\d\d`)
	commandEnd = regexp.MustCompile(`([^&])\n`)
	linkURL    = regexp.MustCompile(`\S+://\S+`)
)

// TestManual runs each block of the manual against simulators of its own. A
// console block must print what it shows, and every line of another succeed.
func TestManual(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/command.md")
	if err != nil {
		t.Fatal(err)
	}
	// The blocks take real time, and as parallel subtests would start after all other tests.
	var blocks sync.WaitGroup
	defer blocks.Wait()
	for i, block := range codeBlock.FindAllStringSubmatch(string(manual), -1) {
		blocks.Go(func() {
			t.Run(strconv.Itoa(i+1), func(t *testing.T) {
				runBlock(t, block[1] == "console", strings.TrimPrefix(block[2], "go install ./cmd/modbuskit\n"))
			})
		})
	}
}

func runBlock(t *testing.T, hasOutput bool, text string) {
	text, served := aimAtSimulators(t, text)
	script, want := commandEnd.ReplaceAllString(text, "$1 || exit 1\n"), "" // "set -e" overlooks a failure ahead of &&
	if hasOutput {
		script = ""
		for line := range strings.Lines(text) {
			if command, ok := strings.CutPrefix(line, "$ "); ok {
				script += command
			} else {
				want += line
			}
		}
	}
	got := strings.Join(served, "\n") + "\n"
	if !strings.HasPrefix(script, "modbuskit sim --port") {
		out, err := installed(t, "sh", "-c", script).CombinedOutput()
		if got = string(out); err != nil && !hasOutput {
			t.Errorf("%s%v:\n%s", script, err, out)
		}
	}
	if hasOutput && clock.ReplaceAllString(got, "") != clock.ReplaceAllString(want, "") {
		t.Errorf("%sprinted\n%swant\n%s", script, got, want)
	}
}

// aimAtSimulators swaps each of the manual's links for one that is being served.
func aimAtSimulators(t *testing.T, text string) (aimed string, served []string) {
	if strings.Contains(text, "rtu:///dev/ttyUSB0") {
		if served = startSim(t, "--pty"); served == nil {
			t.Fatal("sim --pty failed")
		}
		text = strings.ReplaceAll(text, "rtu:///dev/ttyUSB0", linkURL.FindString(served[0]))
	}
	for try := 0; served == nil; try++ {
		if try == 20 {
			t.Fatal("sim found no five free ports")
		}
		first := 2000 + 5*rand.IntN(1500) // four digits like the manual's, for the columns
		if served = startSim(t, "--port", strconv.Itoa(first)); served != nil {
			var swaps []string
			for i, line := range served {
				swaps = append(swaps, fmt.Sprintf("rtu+tcp://127.0.0.1:%d", 5020+i), linkURL.FindString(line))
			}
			text = strings.NewReplacer(swaps...).Replace(text)
		}
	}
	for _, link := range linkURL.FindAllString(text, -1) {
		if !strings.Contains(strings.Join(served, "\n"), strings.TrimPrefix(link, "MODBUSKIT_LINK=")+" ") {
			t.Fatalf("%s is no simulator", link)
		}
	}
	return text, served
}
