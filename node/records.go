package node

import (
	"context"

	"github.com/troth-node/troth/ledger"
	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/internal/ingest"
	"github.com/troth-node/troth/node/internal/journal"
	"github.com/troth-node/troth/node/internal/meter"
)

// Ingest imports ratings, jobs and users that were recorded elsewhere.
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

// NoteSignIn records whether a call to one of the scheduler's routes had a valid token. An invalid token opens
// an alert.
func (i *Ingest) NoteSignIn(route string, admitted bool) {
	i.ingest.Scheduler.NoteSignIn(route, admitted)
}

// Users adds the users that are not enrolled yet. If the batch asks for a sync, it also updates the existing
// users.
func (i *Ingest) Users(batch contract.NewUsers) (contract.Ingested, error) {
	return i.ingest.Users(i.by, batch)
}

// Usage counts the use that servers' logs record against the budgets of services.
type Usage struct {
	meter *meter.Meter
}

// Report counts part of a server's log, unless that part has been counted before.
func (u *Usage) Report(ctx context.Context, caller contract.Caller, r contract.UsageReport) (contract.Ingested, error) {
	return u.meter.Report(ctx, caller, r)
}

// Logs returns how far each log of a service has been counted.
func (u *Usage) Logs(caller contract.Caller, q contract.LogsQuery) (contract.Logs, error) {
	return u.meter.Logs(caller, q)
}

// Journal gives access to the node's log, its open alerts, and reports on jobs.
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

// Alerts returns the open alerts. An alert closes as soon as its cause is gone.
func (j *Journal) Alerts() contract.Alerts { return j.journal.Alerts() }

// Report sums up how efficiently the jobs in the log used the resources that they were allocated.
func (j *Journal) Report(ctx context.Context, q contract.ReportQuery) (contract.Report, error) {
	return j.journal.Report(ctx, q)
}
