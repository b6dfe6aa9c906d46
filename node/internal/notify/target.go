package notify

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/troth-node/troth/config"
	"github.com/troth-node/troth/node/contract"
)

const (
	sendTimeout = 15 * time.Second
	leastSecret = 16
)

// Target is where notifications are sent: a webhook or a command.
type Target struct {
	url     string
	keys    [][]byte // each signs every post
	command []string
}

// NewTarget reads the secret or finds the program that the settings name. It returns nil if they name neither.
func NewTarget(dir config.Dir, settings config.Notify) (*Target, error) {
	if settings.URL != "" {
		keys, err := readSecret(dir.Resolve(settings.SecretFile))
		if err != nil {
			return nil, fmt.Errorf("notify.secret_file: %w", err)
		}
		return &Target{url: settings.URL, keys: keys}, nil
	}
	if len(settings.Command) == 0 {
		return nil, nil
	}
	command := slices.Clone(settings.Command)
	if strings.Contains(command[0], "/") {
		command[0], _ = filepath.Abs(dir.Resolve(command[0])) // without a working folder it is not found below
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return nil, fmt.Errorf("notify.command: %w; write it as a list, such as [/usr/bin/logger, -t, troth]", err)
	}
	return &Target{command: command}, nil
}

// readSecret returns the keys that a receiver may derive from the file's text. What follows "whsec_" is the key in base64.
// Any other text is the key itself. The Standard Webhooks libraries decode such a text too, so if it is base64 it gives a second key.
func readSecret(path string) (keys [][]byte, _ error) {
	text, err := config.ReadFile(path)
	if err != nil {
		return nil, err
	}
	secret, prefixed := strings.CutPrefix(strings.TrimSpace(text), "whsec_")
	if !prefixed {
		keys = append(keys, []byte(secret))
	}
	// Some of the libraries take base64 without its padding.
	if decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(secret, "=\r\n")); err == nil {
		keys = append(keys, decoded)
	} else if prefixed {
		return nil, fmt.Errorf("%s begins with whsec_, but the rest is not valid base64", path)
	}
	if len(keys[0]) < leastSecret {
		return nil, fmt.Errorf("%s must hold a secret of at least %d bytes", path, leastSecret)
	}
	return keys, nil
}

// sign returns the header Webhook-Signature, in which spaces separate the signatures.
func (t *Target) sign(id, stamp string, body []byte) string {
	var signatures []string
	for _, key := range t.keys {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "%s.%s.%s", id, stamp, body)
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	return strings.Join(signatures, " ")
}

func (t *Target) send(ctx context.Context, body []byte, now time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	if t.url == "" {
		return t.run(ctx, body)
	}
	return t.post(ctx, body, now)
}

// hooks is the HTTP client for webhooks. It follows no redirects, so a notification goes only to the address
// that the operator configured.
var hooks = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// post sends a notification to the webhook, signed according to the Standard Webhooks specification.
func (t *Target) post(ctx context.Context, body []byte, now time.Time) error {
	var note contract.Notification
	if err := json.Unmarshal(body, &note); err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	stamp := strconv.FormatInt(now.Unix(), 10)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Webhook-Id", note.ID)
	request.Header.Set("Webhook-Timestamp", stamp)
	request.Header.Set("Webhook-Signature", t.sign(note.ID, stamp, body))
	response, err := hooks.Do(request)
	if e, named := errors.AsType[*url.Error](err); named {
		return e.Err // the address may hold a token
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // only so that the connection can be used again
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the webhook answered with the status %d", response.StatusCode)
	}
	return nil
}

func (t *Target) run(ctx context.Context, body []byte) error {
	cmd := exec.CommandContext(ctx, t.command[0], t.command[1:]...)
	var complaint firstBytes
	cmd.Stdin, cmd.Stderr, cmd.WaitDelay = bytes.NewReader(append(body, '\n')), &complaint, time.Second
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return fmt.Errorf("%s: %w: %s", t.command[0], err, bytes.TrimSpace(complaint))
	}
	return nil
}

// firstBytes keeps the beginning of what is written to it.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	const kept = 300
	*b = append(*b, p[:min(len(p), kept-len(*b))]...)
	return len(p), nil
}
