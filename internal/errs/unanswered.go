package errs

import "github.com/modbuskit/modbuskit/modbus"

// Unanswered is [AfterSending] for a whole request, which may say that it only reads.
func Unanswered(req modbus.Request, cause error) error {
	if req.ReadOnly {
		return cause
	}
	return AfterSending(req.Function, cause)
}
