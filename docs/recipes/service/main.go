// Service is an example of a web service that uses troth directly. It asks the node whether
// each request holds a valid grant to read "data", and then rates the use. Run it as:
//
//	TOKEN=$(troth service token data) service NODE-URL HOST:PORT
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
	"strings"

	"github.com/troth-node/troth/node/client"
	"github.com/troth-node/troth/node/contract"
)

func main() {
	node := client.New(os.Args[1], os.Getenv("TOKEN"))
	log.Fatal(http.ListenAndServe(os.Args[2], http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		g, err := node.CheckGrant(r.Context(), contract.GrantCheck{Token: strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")})
		if err != nil || !g.Active || g.Action != "read" || g.Object != "" && g.Object != r.URL.Path {
			http.Error(w, "no grant for this", http.StatusForbidden)
			return
		}
		fmt.Fprintf(w, "hello, %q of %s\n", g.User, g.Domain)
		if _, err := node.Feedback(r.Context(), contract.Feedback{Grant: g.ID, Score: new(1.0)}); err != nil {
			log.Print(err)
		}
	})))
}
