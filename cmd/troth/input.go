package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/troth-node/troth/node/contract"
	"github.com/troth-node/troth/node/intake"
	"github.com/troth-node/troth/protocol/trust"
)

// inputFlags say how to read an operator's file.
type inputFlags struct {
	columns                      []string
	scale, zone, dates, encoding string
	format                       string
}

// addText adds the flags that apply to any text file with columns.
func (in *inputFlags) addText(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringSliceVar(&in.columns, "columns", nil, "the `names` of the columns, separated by commas, if the file has no header")
	f.StringVar(&in.encoding, "encoding", "", "the `name` of the file's character encoding, if it is not Unicode (default windows-1252)")
}

// add adds all the flags for a file of ratings, jobs or requests.
func (in *inputFlags) add(cmd *cobra.Command) {
	in.addText(cmd)
	f := cmd.Flags()
	f.StringVar(&in.format, "format", "", "the file's `format`: ratings, sacct or swf, which troth can detect by itself, or nginx or caddy for an access log")
	f.StringVar(&in.scale, "scale", "", "the range of the scores, as `MIN:MAX` (default 0:1)")
	f.StringVar(&in.zone, "timezone", "", "the time `zone` for times that have none, such as UTC or Europe/Oslo (default this machine's zone)")
	f.StringVar(&in.dates, "dates", "", "the `form` of ambiguous dates: dmy (day first), mdy (month first) or unix (seconds since 1970)")
}

func (in *inputFlags) options() (opts intake.Options, err error) {
	opts = intake.Options{Format: intake.Format(in.format), Columns: in.columns, Dates: intake.DateForm(in.dates), Encoding: in.encoding, Now: time.Now()}
	if !slices.Contains([]intake.Format{"", intake.RatingsFormat, intake.Sacct, intake.SWF}, opts.Format) {
		return opts, usage("--format must be ratings, sacct or swf, or for an access log nginx or caddy")
	}
	if !slices.Contains([]intake.DateForm{"", intake.DayFirst, intake.MonthFirst, intake.UnixSeconds}, opts.Dates) {
		return opts, usage("--dates must be dmy, mdy or unix")
	}
	if opts.Scale, err = intake.ParseScale(cmp.Or(in.scale, "0:1")); err != nil {
		return opts, usage("--scale: %v", err)
	}
	if opts.Zone, err = time.LoadLocation(cmp.Or(in.zone, "Local")); err != nil {
		return opts, usage("--timezone: %v", err)
	}
	return opts, nil
}

// withFile opens a file, or standard input for "-". An error that has no exit status of its own names the file.
func withFile(path string, use func(*os.File) error) (err error) {
	source := os.Stdin
	if path != "-" {
		if source, err = os.Open(path); err != nil {
			return err
		}
		defer source.Close()
	}
	err = use(source)
	if _, isExit := errors.AsType[exit](err); err != nil && !isExit {
		return fmt.Errorf("%s: %w", path, err)
	}
	return err
}

// read opens a file, or standard input for "-", hands it to use, and returns what became of its rows.
func (c *cli) read(path string, in *inputFlags, use func(*intake.File) error) (tally contract.Ingested, err error) {
	opts, err := in.options()
	if err != nil {
		return tally, err
	}
	err = withFile(path, func(source *os.File) error {
		size := int64(-1)
		if info, err := source.Stat(); err == nil && info.Mode().IsRegular() {
			size = info.Size()
		}
		bar := c.progress(size, "reading", progressbar.OptionShowBytes(true))
		file, err := intake.Open(io.TeeReader(source, bar), opts)
		if err != nil {
			return err
		}
		err = use(file)
		tally = file.Tally
		bar.Clear()
		for _, note := range file.Notes() {
			c.note("%s: %s", path, note)
		}
		return err
	})
	return tally, err
}

// progress returns a bar on standard error, which shows only on a terminal.
func (c *cli) progress(total int64, what string, more ...progressbar.Option) *progressbar.ProgressBar {
	return progressbar.NewOptions64(cmp.Or(total, -1), append(more,
		progressbar.OptionSetWriter(c.log), progressbar.OptionSetVisibility(isTerminal(c.log)),
		progressbar.OptionSetDescription(what), progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0))...)
}

// maxRatings bounds the ratings that are held in memory for a replay or a testnet.
const maxRatings = 20_000_000

// allRatings reads the ratings that a node with these weights would accept.
func allRatings(file *intake.File, weights trust.Bounds) ([]contract.Rating, error) {
	var ratings []contract.Rating
	for line, r := range file.Ratings() {
		if _, err := r.Dealing(weights); err != nil {
			file.Tally.Reject(line, string(contract.Invalid), err)
		} else if ratings = append(ratings, r); len(ratings) > maxRatings {
			return nil, fmt.Errorf("the file holds more than the limit of %d ratings: use a shorter period", maxRatings)
		}
	}
	file.Tally.Accepted = len(ratings)
	return ratings, file.Err()
}

// rejections reports the bad rows of a file, and returns an error if there are any.
func (c *cli) rejections(path string, tally contract.Ingested) error {
	const shown = 50
	if tally.Rejected == 0 {
		return nil
	}
	faults := slices.SortedFunc(slices.Values(tally.Faults), func(a, b contract.Fault) int { return cmp.Compare(a.Row, b.Row) })
	for _, f := range faults[:min(len(faults), shown)] {
		c.note("%s: line %d: %s", path, f.Row, f.Cause)
	}
	if tally.Rejected > shown {
		c.note("%s: and %d more", path, tally.Rejected-shown)
	}
	return exit{exitFailed, fmt.Errorf("%s: %s rejected", path, plural(tally.Rejected, "row"))}
}

func tallyLines(tally contract.Ingested) []string {
	lines := []string{fmt.Sprintf("%d accepted, %d duplicate, %d skipped, %d rejected", tally.Accepted, tally.Duplicate, tally.Skipped, tally.Rejected)}
	for _, reason := range slices.Sorted(maps.Keys(tally.Reasons)) {
		lines = append(lines, fmt.Sprintf("%8d  %s", tally.Reasons[reason], reason))
	}
	return lines
}
