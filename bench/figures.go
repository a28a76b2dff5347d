package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"text/tabwriter"
)

// spread sums up the same measurement from several runs.
type spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
	runs   []float64
}

func (s *spread) add(value float64) {
	s.runs = append(s.runs, value)
	slices.Sort(s.runs)
	n := len(s.runs)
	s.Median, s.Min, s.Max = (s.runs[(n-1)/2]+s.runs[n/2])/2, s.runs[0], s.runs[n-1]
}

func (s spread) String() string {
	if len(s.runs) == 0 {
		return "-"
	}
	return fmt.Sprintf("%s (%s to %s)", number(s.Median), number(s.Min), number(s.Max))
}

// number gives about three digits, and no exponent.
func number(value float64) string {
	switch {
	case value >= 100:
		return fmt.Sprintf("%.0f", value)
	case value >= 10:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.2f", value)
	}
}

func duelRows(ours, baseline string, duels []duel) [][]string {
	rows := [][]string{{"", "", ours, baseline, "ratio"}}
	for _, d := range duels {
		row := func(name, what string, a, b spread) []string {
			return []string{name, what, a.String(), b.String(), number(a.Median / b.Median)}
		}
		a, b := d.Ours, d.Baseline
		rows = append(rows, row(d.Name, "op/s", a.OpsPerSecond, b.OpsPerSecond),
			row("", "p50 ms", a.P50, b.P50), row("", "p99 ms", a.P99, b.P99), row("", "CPU µs", a.CPU, b.CPU))
	}
	return rows
}

func printTable(rows [][]string) error {
	columns := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		if _, err := fmt.Fprintln(columns, strings.Join(row, "\t")); err != nil {
			return err
		}
	}
	return columns.Flush()
}
