package descriptors

import "context"

type spareKey struct{}

// WithSpare returns the context of a connection, in which Spare calls a function.
func WithSpare(ctx context.Context, spare func()) context.Context {
	return context.WithValue(ctx, spareKey{}, spare)
}

// Spare asks the server not to close a request's connection for a newcomer until the request has been answered.
func Spare(ctx context.Context) {
	if spare, ok := ctx.Value(spareKey{}).(func()); ok {
		spare()
	}
}
