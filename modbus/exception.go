package modbus

import "fmt"

// An Exception is a device's refusal of a request. [errors.As] finds it
// whatever its code, and [errors.Is] compares it with the constants.
type Exception uint8

// The exceptions that the Modbus specification defines.
const (
	ExceptionIllegalFunction Exception = 0x01
	ExceptionIllegalAddress  Exception = 0x02
	ExceptionIllegalValue    Exception = 0x03
	ExceptionDeviceFailure   Exception = 0x04
	ExceptionAcknowledge     Exception = 0x05
	ExceptionBusy            Exception = 0x06
	ExceptionMemoryParity    Exception = 0x08
	ExceptionGatewayNoPath   Exception = 0x0A
	ExceptionGatewayNoReply  Exception = 0x0B
)

var exceptionMeanings = map[Exception]string{
	ExceptionIllegalFunction: "illegal function",
	ExceptionIllegalAddress:  "illegal data address",
	ExceptionIllegalValue:    "illegal data value",
	ExceptionDeviceFailure:   "device failure",
	ExceptionAcknowledge:     "accepted, still working",
	ExceptionBusy:            "device busy",
	ExceptionMemoryParity:    "memory parity error",
	ExceptionGatewayNoPath:   "the gateway has no path to the unit",
	ExceptionGatewayNoReply:  "the unit did not answer the gateway",
}

// Error returns text such as "exception 2 (illegal data address)".
func (e Exception) Error() string {
	if meaning, ok := exceptionMeanings[e]; ok {
		return fmt.Sprintf("exception %d (%s)", uint8(e), meaning)
	}
	return fmt.Sprintf("exception %d", uint8(e))
}
