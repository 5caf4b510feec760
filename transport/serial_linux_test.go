package transport_test

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/modbuskit/modbuskit/internal/pseudoterm"
	"github.com/modbuskit/modbuskit/internal/termios"
	"github.com/modbuskit/modbuskit/modbus"
	"github.com/modbuskit/modbuskit/transport"
)

func newTerminal(t testing.TB) *pseudoterm.Terminal {
	t.Helper()
	term, err := pseudoterm.Open()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = term.Close() })
	return term
}

// plugIn makes a new port appear at path, with a device behind it.
func plugIn(t *testing.T, path string) *pseudoterm.Terminal {
	t.Helper()
	term := newTerminal(t)
	if err := os.Symlink(term.Path, path); err != nil {
		t.Fatal(err)
	}
	go rtu.serve(term)
	return term
}

func unplug(t *testing.T, path string, term *pseudoterm.Terminal) {
	t.Helper()
	if err := errors.Join(os.Remove(path), term.Close()); err != nil {
		t.Fatal(err)
	}
}

func TestEveryByteCrossesASerialPort(t *testing.T) {
	for _, f := range []framing{rtu, ascii} {
		term := newTerminal(t)
		go f.serve(term)
		link := open(t, string(f)+"://"+term.Path+"?baud=115200&timeout=1m")
		for addr := range uint16(256) {
			if f == rtu || addr < 3 {
				wantRegister(t, link, addr, addr)
			}
		}
	}
}

func TestLineSettings(t *testing.T) {
	for query, want := range map[string]struct {
		baud  int
		flags uint32 // a pseudo-terminal forgets the parity enable bit and the size
	}{
		"":                        {9600, 0},
		"baud=14400&stopbits=2":   {14400, unix.CSTOPB},
		"baud=56000&parity=odd":   {56000, unix.PARODD},
		"baud=115200&parity=even": {115200, 0},
	} {
		term := newTerminal(t)
		link, err := transport.Open("rtu://" + term.Path + "?" + query)
		if errors.Is(err, unix.ENOSYS) && runtime.GOARCH == "arm" {
			t.Logf("%q is left out: QEMU sets only the standard rates", query)
			continue
		}
		if err != nil {
			t.Fatal(err)
		}
		defer link.Close()
		var flags uint32
		err = termios.Control(term.File, func(fd int) error {
			settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
			flags = settings.Cflag & (unix.CSTOPB | unix.PARODD)
			return err
		})
		if err != nil || term.Baud() != want.baud || flags != want.flags {
			t.Errorf("%q: %d baud, flags %#o, %v; want %v", query, term.Baud(), flags, err, want)
		}
	}
}

func TestPortsThatCannotBeOpened(t *testing.T) {
	dir, busy := t.TempDir(), newTerminal(t)
	open(t, "rtu://"+busy.Path+"?baud=19200")
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		filepath.Join(dir, "ttyUSB9"):     "ttyUSB9 is missing: check its name",
		busy.Path:                         busy.Path + " is busy: close the program",
		file:                              "is not a serial port",
		dir:                               "is not a serial port",
		newTerminal(t).Path + "?rs485=on": "USB adapters switch direction by themselves",
	} {
		_, err := transport.Open("rtu://" + path)
		wantText(t, err, want)
	}
	if busy.Baud() != 19200 {
		t.Errorf("the busy port was changed to %d baud", busy.Baud())
	}
}

func TestPortThatIsNotPermitted(t *testing.T) {
	term := newTerminal(t)
	if err := os.Chmod(term.Path, 0); err != nil {
		t.Fatal(err)
	}
	// Root may open anything, so give that up on a thread that ends with the goroutine.
	opened := make(chan error)
	go func() {
		runtime.LockOSThread()
		const nobody = 65534
		_ = unix.Setfsuid(nobody)
		_, err := transport.Open("rtu://" + term.Path)
		opened <- err
	}()
	err := <-opened
	wantErrors(t, err, fs.ErrPermission)
	wantText(t, err, "is not permitted", "dialout")
}

func TestClosedPortCanBeOpenedAgain(t *testing.T) {
	term := newTerminal(t)
	go rtu.serve(term)
	for range 2 {
		link := open(t, "rtu://"+term.Path+"?timeout=1m")
		wantRegister(t, link, 7, 7)
		if err := link.Close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestUnplugAndReplug(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	term := plugIn(t, path)
	link := open(t, "rtu://"+path+"?timeout=1m")
	wantRegister(t, link, 1, 1)

	unplug(t, path, term)
	err := modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3)
	wantErrors(t, err, modbus.ErrNotSent, fs.ErrNotExist)

	plugIn(t, path)
	wantRegister(t, link, 2, 2)
}

func TestPortThatHasFallenSilentIsOpenedAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	if err := os.Symlink(newTerminal(t).Path, path); err != nil {
		t.Fatal(err)
	}
	link := open(t, "rtu://"+path+"?timeout=1m&baud=115200&late=0")
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	plugIn(t, path)
	for tries := 0; link.Stats().Connects < 2; tries++ {
		if _, _ = modbus.NewClient(link, 9, modbus.WithTimeout(10*ms)).ReadInputRegisters(t.Context(), 1, 1); tries > 10 {
			t.Fatal("the link holds on to the old port")
		}
	}
	wantRegister(t, link, 2, 2)
}

func TestReplugMayBringAnAdapterThatEchoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	term := plugIn(t, path)
	link := open(t, "rtu://"+path+"?timeout=1m")
	wantRegister(t, link, 1, 1) // shows that this adapter does not
	unplug(t, path, term)

	echoing := newTerminal(t)
	if err := os.Symlink(echoing.Path, path); err != nil {
		t.Fatal(err)
	}
	go func() { _, _ = io.Copy(echoing, echoing) }()
	err := modbus.NewClient(link, 1, modbus.WithTimeout(300*time.Millisecond)).WriteRegister(t.Context(), 1, 3)
	wantErrors(t, err, modbus.ErrOutcomeUnknown)
}

func TestSubscribersOutliveAReplug(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ttyUSB0")
	term := plugIn(t, path)
	link := open(t, "rtu://"+path+"?timeout=1m")
	s := subscribe(t, link, matchAlarm)

	unplug(t, path, term)
	s.getsError(modbus.ErrEventsMissed)
	term = plugIn(t, path)
	if _, err := term.Write(unhex(alarm)); err != nil {
		t.Fatal(err)
	}
	s.gets(unhex(alarm)) // with no call to reopen the port
}

func TestCloseEndsAWaitOnASerialPort(t *testing.T) {
	term := newTerminal(t)
	link := open(t, "rtu://"+term.Path+"?timeout=1h")
	go func() {
		_, _, _ = rtu.readRequest(bufio.NewReader(term))
		_ = link.Close()
	}()
	wantErrors(t, modbus.NewClient(link, 1).WriteRegister(t.Context(), 1, 3), modbus.ErrClosed, modbus.ErrOutcomeUnknown)
}

func TestDescriptorsFrom1024Up(t *testing.T) {
	term := newTerminal(t)
	go rtu.serve(term)
	for fd := 0; fd < 1024; {
		var err error
		if fd, err = syscall.Open(os.DevNull, syscall.O_RDONLY|syscall.O_CLOEXEC, 0); err != nil {
			t.Skipf("this process cannot have 1024 descriptors: %v", err)
		}
		defer syscall.Close(fd) // only a placeholder
	}
	wantRegister(t, open(t, "rtu://"+term.Path+"?timeout=1m"), 5, 5)
}

// A delay can only lengthen a gap, so this holds on a machine of any speed.
func TestGapOnARealPortIsNeverShort(t *testing.T) {
	term := newTerminal(t)
	gaps := make(chan time.Duration, 100)
	go func() {
		var last time.Time
		for in := bufio.NewReader(term); ; {
			req, _, err := rtu.readRequest(in)
			if err != nil {
				return
			}
			gaps <- time.Since(last)
			last = time.Now()
			_, _ = term.Write(rtu.encode(counting(req)))
		}
	}()
	link := open(t, "rtu://"+term.Path+"?baud=115200&timeout=1m")
	for range 50 {
		wantRegister(t, link, 1, 1)
		if gap := <-gaps; gap < 1750*time.Microsecond {
			t.Fatalf("a request came %v after a reply", gap)
		}
	}
}
