package descriptors

import "context"

type spareKey struct{}

// WithSpare returns a context for one connection. Calling Spare with that context calls spare.
func WithSpare(ctx context.Context, spare func()) context.Context {
	return context.WithValue(ctx, spareKey{}, spare)
}

// Spare asks the server not to close this request's connection to make room for a new one, until the request
// has been answered.
func Spare(ctx context.Context) {
	if spare, ok := ctx.Value(spareKey{}).(func()); ok {
		spare()
	}
}
