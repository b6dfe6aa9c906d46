// Package client is the Go client for a node's HTTP API. The troth command uses it.
//
// [New] returns a [Client] for a node's URL and a bearer token. [InDir] finds the address and the operator's
// token in the folder of a node on the same machine. Each method of a Client calls one route, and takes and
// returns the types of package contract.
//
// A failure that the node reports is a *[contract.Error], whose Code says what kind of failure it is. If no
// node answers, the error wraps [ErrNotRunning]. When the node's rate limit refuses a call, the client waits
// and retries for up to 30 minutes, or until the call's context ends.
package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/gorilla/schema"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

// maxReply bounds what is read of a reply.
const maxReply = 256 << 20

// Client calls the API of one node. Configure it before its first call; after that it is safe for concurrent
// use.
type Client struct {
	transport *http.Transport
	url       string
	token     string
	source    TokenSource // in place of token, if it is set
	dir       config.Dir  // if the node was found through its folder
	// onWait is a pointer so that a Client stays comparable.
	onWait *func(cause error)
}

// New returns a client of the node at a URL such as http://127.0.0.1:7401.
func New(nodeURL, token string) *Client {
	transport := &http.Transport{
		DialContext:           (&net.Dialer{Timeout: 5 * time.Second}).DialContext,
		ResponseHeaderTimeout: 10 * time.Minute, IdleConnTimeout: 30 * time.Second, MaxIdleConnsPerHost: 64,
	}
	return &Client{transport: transport, url: strings.TrimRight(nodeURL, "/"), token: token}
}

// ReadToken reads a token from a file.
func ReadToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	return strings.TrimSpace(string(text)), err
}

// InDir returns a client of the node that is running in a folder. If token is empty, the client uses the
// operator's token from that folder.
func InDir(dir config.Dir, token string) (*Client, error) {
	address, err := os.ReadFile(dir.Path(config.AddressFile))
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := dir.Load(nil); err != nil {
			return nil, err
		}
		return nil, notRunning(dir)
	}
	if err == nil && token == "" {
		token, err = ReadToken(dir.Path(config.AdminToken))
	}
	if err != nil {
		return nil, err
	}
	nodeURL, certificate, _ := strings.Cut(strings.TrimSpace(string(address)), "\n")
	c := New(nodeURL, token)
	if c.dir = dir; certificate != "" {
		c.pin(dir.Resolve(certificate))
	}
	return c, nil
}

// ErrNotRunning is wrapped in the error of a call that finds no node to connect to.
var ErrNotRunning = errors.New("no node is running")

func notRunning(dir config.Dir) error {
	return fmt.Errorf("%w in %s: start one with \"troth run --dir %[2]s\"", ErrNotRunning, dir)
}

// CloseIdle closes the connections that the client keeps for later calls.
func (c *Client) CloseIdle() { c.transport.CloseIdleConnections() }

// URL returns the address of the node.
func (c *Client) URL() string { return c.url }

var queries = func() *schema.Encoder {
	e := schema.NewEncoder()
	e.SetAliasTag("json")
	return e
}()

func get[Out, In any](ctx context.Context, c *Client, path string, in In) (out Out, err error) {
	query := url.Values{}
	if err := queries.Encode(in, query); err != nil {
		return out, err
	}
	return decode[Out](c.send(ctx, http.MethodGet, path+"?"+query.Encode(), nil))
}

func post[Out, In any](ctx context.Context, c *Client, path string, in In) (Out, error) {
	return prepare[Out](c, path, in)(ctx)
}

func prepare[Out, In any](c *Client, path string, in In) func(context.Context) (Out, error) {
	body, err := json.Marshal(in)
	return func(ctx context.Context) (out Out, _ error) {
		if err != nil {
			return out, err
		}
		return decode[Out](c.send(ctx, http.MethodPost, path, body))
	}
}

func decode[Out any](body io.ReadCloser, err error) (out Out, _ error) {
	if err != nil {
		return out, err
	}
	defer body.Close()
	data, err := io.ReadAll(io.LimitReader(body, maxReply))
	if err == nil {
		err = json.Unmarshal(data, &out)
	}
	if err != nil {
		return out, fmt.Errorf("the node's reply could not be read: %w", err)
	}
	return out, nil
}

// sendOnce returns the body of a successful reply.
func (c *Client) sendOnce(ctx context.Context, method, path string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	token := c.token
	if c.source != nil {
		if token, err = c.source.Token(ctx); err != nil {
			return nil, err
		}
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.transport.RoundTrip(request)
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" && ctx.Err() == nil {
		if c.dir != "" {
			return nil, notRunning(c.dir)
		}
		return nil, fmt.Errorf("%w at %s (%w): check the address, and that \"troth run\" is running there, or tell its operator", ErrNotRunning, c.url, dial.Err)
	} else if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	failure, err := decode[contract.Error](response.Body, nil)
	if err != nil || failure.Message == "" {
		return nil, fmt.Errorf("%s answered %q, which is not a reply that this version of troth understands: check the address, and that the node runs the same version", c.url, response.Status)
	}
	return nil, &failure
}
