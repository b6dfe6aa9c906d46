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

// A rate-limited call waits for up to maxWaiting in all, which is enough for an array of 10,000 jobs at the
// default rate limit. The pause between two tries doubles up to maxPause, so that the node is not kept busy
// refusing those jobs.
const maxWaiting, maxPause = 30 * time.Minute, 16 * time.Second

// OnWait sets a function to be called whenever a call starts to wait because of the node's rate limit.
func (c *Client) OnWait(tell func(cause error)) { c.onWait = &tell }

// send calls sendOnce, and retries for as long as the node answers with the status 429. A request refused by
// the rate limit has had no effect, so any request is safe to repeat.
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
