package main

import (
	"errors"
	"fmt"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/caracal-kv/caracal/cli/ycsb"
)

const plotWidth, plotHeight = 7 * vg.Inch, 3 * vg.Inch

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
	return p.Save(plotWidth, plotHeight, path)
}

// contenderColours and contenderNames are in the order of loadContenders.
var (
	contenderColours = []color.Color{ourColour, color.RGBA{R: 0xe8, G: 0xa8, B: 0x6b, A: 0xff}, otherColour}
	contenderNames   = []string{"Caracal, 3 partitions", "Caracal, 300 partitions", "etcd"}
)

// drawComparison takes the duels of 3 and of 300 partitions with etcd.
func drawComparison(path string, few, many []duel) error {
	const width = 22
	p := newPlot("workload, and Caracal's throughput over etcd's", "thousand operations a second")
	var names []string
	rates := make([]plotter.Values, len(contenderNames))
	for i, d := range few {
		names = append(names, fmt.Sprintf("%s: %.1f ×, %.1f ×", d.Name, d.ratio(), many[i].ratio()))
		for j, f := range []figures{d.Ours, many[i].Ours, d.Baseline} {
			rates[j] = append(rates[j], f.OpsPerSecond.Median/1000)
		}
	}
	for i, values := range rates {
		bars, err := plotter.NewBarChart(values, width)
		if err != nil {
			return err
		}
		bars.Color = contenderColours[i]
		bars.Offset = vg.Length(i-1) * width
		bars.LineStyle.Width = 0
		p.Add(bars)
		p.Legend.Add(contenderNames[i], bars)
	}
	p.NominalX(names...)
	p.X.Min -= 0.3
	p.X.Max += 0.3
	return save(p, path)
}

// drawLatency leaves out the rates that were not reached, whose latency only says how long the run was.
func drawLatency(path string, r *latencyReport) error {
	p := newPlot("offered load of workload "+r.Workload+", thousand operations a second", "p50 and p99 (dashed), ms")
	for i, c := range r.Curves {
		var p50, p99 plotter.XYs
		for _, at := range c.Points {
			if at.Reached {
				p50 = append(p50, plotter.XY{X: at.Offered / 1000, Y: at.P50.Median})
				p99 = append(p99, plotter.XY{X: at.Offered / 1000, Y: at.P99.Median})
			}
		}
		if len(p50) == 0 {
			continue
		}
		solid, solidErr := plotter.NewLine(p50)
		dashed, dashedErr := plotter.NewLine(p99)
		if err := errors.Join(solidErr, dashedErr); err != nil {
			return err
		}
		solid.LineStyle = draw.LineStyle{Color: contenderColours[i], Width: 2}
		dashed.LineStyle = draw.LineStyle{Color: contenderColours[i], Width: 1, Dashes: []vg.Length{4, 2}}
		p.Add(solid, dashed)
		p.Legend.Add(contenderNames[i], solid)
	}
	p.Legend.Top = false
	p.X.Min = 0
	p.Y.Scale = plot.LogScale{}
	p.Y.Tick.Marker = plot.LogTicks{Prec: -1}
	p.Y.Min = min(p.Y.Min, 0.1)
	p.Y.Max = max(p.Y.Max, 100)
	return p.Save(plotWidth, plotHeight, path)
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
