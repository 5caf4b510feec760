package driver

import "github.com/modbuskit/modbuskit/modbus"

// Answered reports whether the unit itself has replied, and not a gateway.
func Answered(resp modbus.Response, err error) bool {
	code := ExceptionIn(resp)
	return err == nil && code != modbus.ExceptionGatewayNoPath && code != modbus.ExceptionGatewayNoReply
}

// ExceptionIn returns the exception that resp is, or 0.
func ExceptionIn(resp modbus.Response) modbus.Exception {
	if !resp.Function.IsException() || len(resp.Data) != 1 {
		return 0
	}
	return modbus.Exception(resp.Data[0])
}
