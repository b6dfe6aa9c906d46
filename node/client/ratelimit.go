package client

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/pace"
)

// A call waits for up to maxWaiting in all, which lets an array of 10,000 jobs through at the default rate limit.
// The pause between two tries doubles up to maxPause, so that those jobs do not keep the node busy with refusing them.
const maxWaiting, maxPause = 30 * time.Minute, 16 * time.Second

// OnWait has a function called whenever a call begins to wait because the node's rate limit has refused it.
func (c *Client) OnWait(tell func(cause error)) { c.onWait = &tell }

// send is sendOnce for as long as the node answers 429. A request that is refused so has had no effect, so any may be sent again.
func (c *Client) send(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	var pause time.Duration
	for start := pace.Now(); ; {
		reply, err := c.sendOnce(ctx, method, path, body)
		limited, ok := errors.AsType[*contract.Error](err)
		if !ok || limited.RetryAfter <= 0 || float64(limited.RetryAfter) > (maxWaiting-pace.Since(start)).Seconds() {
			return reply, err
		}
		if pause == 0 && c.onWait != nil {
			(*c.onWait)(err)
		}
		pause = max(time.Duration(limited.RetryAfter)*time.Second, min(2*pause, maxPause))
		if !pace.Wait(ctx, pause+rand.N(pause/2)) {
			return nil, err
		}
	}
}
