// Package whole repeats modbus.Request.Whole in the context, so that a value is not
// torn under a wrapper that builds a request of its own.
package whole

import "context"

type key struct{}

// Mark returns a context whose reads must not be split.
func Mark(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Take reports whether ctx comes from Mark. The context that it returns has no mark,
// since a transport's own reads may be split.
func Take(ctx context.Context) (context.Context, bool) {
	if marked, _ := ctx.Value(key{}).(bool); marked {
		return context.WithValue(ctx, key{}, false), true
	}
	return ctx, false
}
