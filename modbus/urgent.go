package modbus

import "context"

type urgentKey struct{}

// Urgent returns a context whose requests go ahead of all others, wherever calls
// wait: on a link, on a radio path, for a driver. It is for switching off.
//
// An earlier write never undoes an urgent one. If it is to the same coil or
// register and has not left yet, it fails with [ErrNotSent].
//
// Urgent requests keep their order among themselves, so urgency helps only while
// it is rare.
func Urgent(ctx context.Context) context.Context {
	return context.WithValue(ctx, urgentKey{}, true)
}

// IsUrgent reports whether ctx comes from [Urgent]. It is for transports.
func IsUrgent(ctx context.Context) bool { return ctx.Value(urgentKey{}) != nil }
