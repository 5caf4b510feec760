//go:build !linux && !darwin

package pseudoterm

import (
	"errors"
	"fmt"
)

// Open fails on this system.
func Open() (*Terminal, error) {
	return nil, fmt.Errorf("%w: pseudo-terminals need Linux or macOS", errors.ErrUnsupported)
}

// Baud returns 0 on this system.
func (*Terminal) Baud() int { return 0 }
