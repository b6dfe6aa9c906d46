package node

import (
	"context"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/ingest"
	"github.com/troth-node/troth/node/internal/journal"
	"github.com/troth-node/troth/node/internal/meter"
)

// Ingest takes in dealings and users that were recorded elsewhere.
type Ingest struct {
	by     ledger.Actor
	ingest *ingest.Ingest
}

// Ratings records the ratings whose source is this domain, each at most once.
func (i *Ingest) Ratings(batch contract.Ratings) (contract.Ingested, error) {
	return i.ingest.Ratings(i.by, batch)
}

// Jobs records each job as a rating of its user, or of the grant that it names, at most once.
func (i *Ingest) Jobs(batch contract.Jobs) (contract.Ingested, error) {
	return i.ingest.Jobs(i.by, batch)
}

// NoteSignIn tells the node whether a call of one of the scheduler's routes has had a good token, so that a wrong one opens an alert.
func (i *Ingest) NoteSignIn(route string, admitted bool) {
	i.ingest.Scheduler.NoteSignIn(route, admitted)
}

// Users adds the users that are not there yet, and in a sync changes those that are.
func (i *Ingest) Users(batch contract.NewUsers) (contract.Ingested, error) {
	return i.ingest.Users(i.by, batch)
}

// Usage takes in what servers' logs tell about the use of the services that have a budget.
type Usage struct {
	meter *meter.Meter
}

// Report counts a stretch of a log, unless it has been counted before.
func (u *Usage) Report(ctx context.Context, caller contract.Caller, r contract.UsageReport) (contract.Ingested, error) {
	return u.meter.Report(ctx, caller, r)
}

// Logs returns how far each log of a service has been counted.
func (u *Usage) Logs(caller contract.Caller, q contract.LogsQuery) (contract.Logs, error) {
	return u.meter.Logs(caller, q)
}

// Journal tells the operator what has happened, and what waits.
type Journal struct {
	journal *journal.Journal
}

// Log returns a page of the log, newest first.
func (j *Journal) Log(q contract.LogQuery) (contract.Log, error) { return j.Read(operator, q) }

// Read is Log for a caller. A service gets only its own grants, and the ratings that it has given.
func (j *Journal) Read(caller contract.Caller, q contract.LogQuery) (contract.Log, error) {
	return j.ReadContext(context.Background(), caller, q)
}

// ReadContext is Read for a search that stops when the context ends.
func (j *Journal) ReadContext(ctx context.Context, caller contract.Caller, q contract.LogQuery) (contract.Log, error) {
	return j.journal.Log(ctx, caller, q)
}

// Alerts returns what waits for the operator. An alert closes with its cause.
func (j *Journal) Alerts() contract.Alerts { return j.journal.Alerts() }

// Report sums up how well the jobs in the log have used what they held.
func (j *Journal) Report(ctx context.Context, q contract.ReportQuery) (contract.Report, error) {
	return j.journal.Report(ctx, q)
}
