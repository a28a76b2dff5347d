package cli

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/caracal-kv/caracal/kv"
)

func describeNoNeed(planned kv.Recovery) string {
	text := "no recovery is needed: every partition has a majority among the hosts that answer"
	for _, h := range planned.Lost {
		text += fmt.Sprintf("\nhost %d at %s does not answer: if it is gone for good, use `caracal host remove %[1]d`", h.ID, escape(h.Address))
	}
	return text
}

func (r *recovery) describePlan(planned kv.Recovery) string {
	return "These hosts do not answer, and will be shut out for good:\n" + describeLost(planned) +
		r.describeLosses(planned, "may lose") +
		"\nThe lost hosts must not be running: cut off from the rest, they could go on\n" +
		"serving by themselves. If they can be started again, do that instead."
}

func (r *recovery) describeDone(done kv.Recovery) string {
	if !done.Needed {
		return describeNoNeed(done)
	}
	return "Recovered. These hosts are shut out for good:\n" + describeLost(done) +
		r.describeLosses(done, "may have lost") +
		"\nNext, add hosts with `caracal serve --join` on empty directories, wait for them\n" +
		"with `caracal status --wait 10m`, and run `caracal check`."
}

func describeLost(what kv.Recovery) string {
	var text strings.Builder
	for _, h := range what.Lost {
		fmt.Fprintf(&text, "  host %d at %s\n", h.ID, escape(h.Address))
	}
	return text.String()
}

// describeLosses takes the verb in the tense that fits.
func (r *recovery) describeLosses(what kv.Recovery, mayLose string) string {
	var text strings.Builder
	if what.ZeroLost {
		fmt.Fprintf(&text, "\nThe zero partition lost its majority: it %s the last changes to schemas\nand settings.\n", mayLose)
	} else {
		text.WriteString("\nThe zero partition kept its majority: schemas and settings are safe.\n")
	}
	if len(what.Losses) == 0 {
		text.WriteString("\nEvery range kept its majority, and so its writes.\n")
		return text.String()
	}
	fmt.Fprintf(&text, "\nThese ranges %s acknowledged writes:\n", mayLose)
	rows := "  SCHEMA\tSTART\tEND\tOUTCOME\n"
	for _, loss := range what.Losses {
		outcome := fmt.Sprintf("goes on from host %d", loss.From)
		if loss.From == 0 {
			outcome = "starts empty: no replica is left"
		}
		rows += fmt.Sprintf("  %s\t%s\t%s\t%s\n", escape(loss.Schema), orDash(r.keys.format(loss.Range.Start)), orDash(r.keys.format(loss.Range.End)), outcome)
	}
	// A strings.Builder cannot fail.
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = columns.Write([]byte(rows))
	_ = columns.Flush()
	text.WriteString("A transaction that touched one of them may be left half applied, also in other ranges.\n")
	return text.String()
}
