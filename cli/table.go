package cli

import (
	"cmp"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// table prints rows in columns. Their cells must be escaped already.
func (c *streams) table(rows [][]string) error {
	columns := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		if _, err := io.WriteString(columns, strings.Join(row, "\t")+"\n"); err != nil {
			return err
		}
	}
	return columns.Flush()
}

// printList prints items as a JSON array, or as a table under a header.
func printList[T any](r *remote, items []T, header []string, row func(T) []string) error {
	if r.json {
		return printJSON(r.streams, orEmpty(items))
	}
	rows := [][]string{header}
	for _, item := range items {
		rows = append(rows, row(item))
	}
	return r.table(rows)
}

// printResult prints value as JSON, or else text as a line, if there is any.
func printResult[T any](r *remote, value T, text string) error {
	switch {
	case r.json:
		return printJSON(r.streams, value)
	case text != "":
		return r.line(text)
	}
	return nil
}

// orEmpty keeps an empty list from being null in JSON.
func orEmpty[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

// orDash fills an empty cell, so that awk counts the same columns in each row.
func orDash(cell string) string { return cmp.Or(cell, "-") }

func yesOrNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}

func formatSize(bytes int64) string {
	return strings.ReplaceAll(humanize.IBytes(uint64(max(bytes, 0))), " ", "")
}

// flagSize is a size as a user would type it.
func flagSize(bytes int64) string { return strings.Replace(formatSize(bytes), ".0", "", 1) }
