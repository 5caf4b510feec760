package interop

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/modbuskit/modbuskit/internal/pseudoterm"
)

// python is the system's, which is the one that sees Debian's packages.
const python = "/usr/bin/python3"

func TestClientAgainstPymodbus(t *testing.T) {
	// Other releases have another API, so ask for what the script uses.
	if err := exec.Command(python, "-c", "import serial_asyncio, pymodbus.server.async_io").Run(); err != nil {
		missing(t, "python3-pymodbus python3-serial python3-serial-asyncio", err)
	}
	for scheme, framing := range map[string]string{"tcp": "tcp", "rtu+tcp": "rtu", "ascii+tcp": "ascii"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			exercise(t, scheme+"://"+startPymodbus(t, framing))
		})
	}
	for _, scheme := range []string{"rtu", "ascii"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			ours, theirs := nullModem(t)
			startPymodbus(t, scheme, theirs)
			exercise(t, scheme+"://"+ours+"?baud=115200")
		})
	}
}

func startPymodbus(t *testing.T, args ...string) (address string) {
	t.Helper()
	server := exec.CommandContext(t.Context(), python, append([]string{"testdata/pymodbus_server.py"}, args...)...)
	server.Stderr = os.Stderr
	out, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	if address, err = bufio.NewReader(out).ReadString('\n'); err != nil {
		t.Fatalf("pymodbus did not start: %v", err)
	}
	return strings.TrimSpace(address)
}

// nullModem returns two serial ports that are wired to each other.
func nullModem(t *testing.T) (a, b string) {
	t.Helper()
	var ends [2]*pseudoterm.Terminal
	for i := range ends {
		var err error
		if ends[i], err = pseudoterm.Open(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = ends[i].Close() })
	}
	for i := range ends {
		go func() { _, _ = io.Copy(ends[i], ends[1-i]) }()
	}
	return ends[0].Path, ends[1].Path
}
