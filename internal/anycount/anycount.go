// Package anycount lets modbus.Client.Call tell a link that a read's reply may have
// any length. The mark travels in the context, so that the request is the same as
// a typed read's to every transport in between.
package anycount

import "context"

type key struct{}

// Allow returns a context whose reads take a reply of any length.
func Allow(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Allowed reports whether ctx comes from Allow.
func Allowed(ctx context.Context) bool { return ctx.Value(key{}) != nil }
