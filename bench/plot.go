package main

import (
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

var ourColour, otherColour = color.RGBA{R: 0xc2, G: 0x5e, B: 0x1c, A: 0xff}, color.RGBA{R: 0x5b, G: 0x72, B: 0x8a, A: 0xff}

func newPlot(x, y string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text, p.Legend.Top = x, y, true
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xdd}
	p.Add(grid)
	return p
}

func save(p *plot.Plot, path string) error {
	p.Y.Min, p.Y.Max = 0, 1.15*p.Y.Max
	return p.Save(7*vg.Inch, 3*vg.Inch, path)
}

func drawComparison(path string, duels []duel) error {
	const width = 28
	p := newPlot("workload", "thousand operations a second")
	var names []string
	var ours, theirs plotter.Values
	for _, d := range duels {
		names = append(names, d.Name+": "+number(d.ratio())+" ×")
		ours, theirs = append(ours, d.Ours.OpsPerSecond.Median/1000), append(theirs, d.Baseline.OpsPerSecond.Median/1000)
	}
	for i, values := range []plotter.Values{ours, theirs} {
		bars, err := plotter.NewBarChart(values, width)
		if err != nil {
			return err
		}
		bars.Color, bars.Offset, bars.LineStyle.Width = []color.Color{ourColour, otherColour}[i], vg.Length(i)*width-width/2, 0
		p.Add(bars)
		p.Legend.Add([]string{"Caracal", "etcd"}[i], bars)
	}
	p.NominalX(names...)
	return save(p, path)
}

func drawRebuild(path string, r *rebuildReport) error {
	p, at := newPlot("seconds", "p99 of workload A, ms"), 0.0
	for i, slices := range [][]ycsb.Result{r.Healthy.slices, r.During.slices} {
		var points plotter.XYs
		for _, slice := range slices {
			at += slice.Seconds
			points = append(points, plotter.XY{X: at, Y: slice.P99})
		}
		line, err := plotter.NewLine(points)
		if err != nil {
			return err
		}
		line.Color, line.Width = []color.Color{otherColour, ourColour}[i], 2
		p.Add(line)
		p.Legend.Add([]string{"healthy", "rebuilding"}[i], line)
	}
	return save(p, path)
}
