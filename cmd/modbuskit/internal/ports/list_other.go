//go:build !windows

package ports

import (
	"errors"
	"fmt"
	"os"
	"runtime"
)

func list() ([]Port, error) {
	switch root := os.DirFS("/"); runtime.GOOS {
	case "linux":
		return listLinux(root), nil
	case "darwin": // not tty.*, which waits for a carrier
		return matching(root, "dev/cu.*"), nil
	}
	return nil, fmt.Errorf("list serial ports on %s: %w", runtime.GOOS, errors.ErrUnsupported)
}
