package expect

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"
)

// Sockets skips the test if scheme is one with UDP, and this is a Wine that cannot
// open Go's UDP sockets.
func Sockets(t testing.TB, scheme string) {
	t.Helper()
	if !strings.Contains(scheme, "udp") {
		return
	}
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	var call *os.SyscallError
	if errors.As(err, &call) && call.Syscall == "wsaioctl" {
		t.Skipf("this system has no UDP for Go: %v", err)
	}
	if err == nil {
		_ = conn.Close()
	}
}
