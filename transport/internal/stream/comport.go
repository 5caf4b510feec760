package stream

import "strings"

// WindowsPath returns the name under which Windows opens a port. Only COM1 to
// COM9 work without the device prefix.
func WindowsPath(port string) string {
	const devices = `\\.\`
	if strings.HasPrefix(port, devices) {
		return port
	}
	return devices + strings.TrimPrefix(port, "/")
}
