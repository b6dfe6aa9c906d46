package main

import (
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/troth-node/troth/node/contract"
)

// XRootD's client reads the token file only when it connects, and the server checks each later request of that connection
// against that one token. A renewal thus reaches a running client only through a new connection.

// reconnectSettings have XRootD's client close a connection within three seconds without a request or an open file.
// By default it waits for five minutes, and for twenty with a redirector.
var reconnectSettings = []string{"XRD_DATASERVERTTL", "XRD_LOADBALANCERTTL", "XRD_TIMEOUTRESOLUTION"}

var xrootdScheme = regexp.MustCompile(`(?i)^x?roots?://`)

// xrootdEnvironment returns, for a grant that opens storage, each of reconnectSettings that the user has not set.
func xrootdEnvironment(g contract.Grant) (env []string) {
	for _, name := range reconnectSettings {
		if os.Getenv(name) == "" && hasStorageScope(*g.Token) {
			env = append(env, name+"=1")
		}
	}
	return env
}

// hasStorageScope does not verify the token, because the answer grants nothing.
func hasStorageScope(token string) bool {
	var claims struct {
		Scope string `json:"scope"`
	}
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})
	return err == nil && parsed.UnsafeClaimsWithoutVerification(&claims) == nil && strings.Contains(" "+claims.Scope, " storage.")
}

// warnOfBusyClients tells the user of an XRootD service what a renewal cannot do. It speaks only once the command has
// run for half of its first token's life, so that a short transfer stays quiet. The result cancels the warning.
func (e *execution) warnOfBusyClients(g contract.Grant) (cancel func() bool) {
	life := time.Duration(float64(g.ExpiresIn) * float64(time.Second))
	expires := time.Now().Add(life)
	return time.AfterFunc(life/2, func() {
		if xrootdScheme.MatchString(g.URL) {
			e.note("troth: An XRootD client picks up a renewed token only after a pause with no file open. A client that never pauses can open no more files after %s. "+
				`For such a program, give "troth exec" a --ttl that outlasts it; the service's max_ttl must allow that. "troth exec --help" describes another way.`, expires.Format(time.TimeOnly))
		}
	}).Stop
}
