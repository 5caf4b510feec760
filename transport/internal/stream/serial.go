package stream

import "fmt"

const (
	portMissing = "is missing: check its name, and that the adapter is plugged in"
	portBusy    = "is busy: close the program or link that has it open, or share that link"
)

func portError(path, problem string, cause error) error {
	return fmt.Errorf("port %s %s: %w", path, problem, cause)
}
