package scale

import (
	"bytes"
	"fmt"
	"math"
	"time"
)

// The drawing has its own background, and colours that show on white and on
// black, so it is readable even where a viewer ignores the colour scheme.
const plotHead = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 360" font-family="sans-serif" font-size="13" role="img">
<title>Imbalance over time, with the balancer running and paused</title>
<style>
.back{fill:#fff} text{fill:#24292f} .grid{stroke:#d8dee4} .mark{stroke:#6e7781;stroke-dasharray:2 3}
polyline{fill:none;stroke-width:2;stroke-linejoin:round}
polyline.running{stroke:#1f77d0} text.running{fill:#1f77d0}
polyline.paused{stroke:#c4620a;stroke-dasharray:7 4} text.paused{fill:#c4620a}
@media (prefers-color-scheme:dark){.back{fill:#0d1117} text{fill:#e6edf3} .grid{stroke:#30363d} text.running{fill:#58a6ff} text.paused{fill:#f0883e}}
</style>
<rect class="back" width="880" height="360"/>
`

const panelTop, panelWidth, panelHeight = 70.0, 360.0, 240.0

// panel draws one resource, on a logarithmic scale from 1 to top.
type panel struct {
	out   *bytes.Buffer
	left  float64
	title string
	value func(reading) float64
	ticks []float64

	top float64
	end time.Duration
}

func plot(running, paused []reading, hosts int, grownAt time.Duration) []byte {
	out := bytes.NewBufferString(plotHead)
	fmt.Fprintf(out, `<text x="16" y="26" font-size="15" font-weight="bold">Highest utilisation over the mean: %d simulated hosts, Zipf load, unequal capacities</text>`+"\n", hosts)
	for _, p := range []panel{
		{left: 56, title: "Disk", value: func(r reading) float64 { return r.disk }, ticks: []float64{1, balanced, 1.5, 2, 2.5, 3, 4}},
		{left: 496, title: "Load", value: func(r reading) float64 { return r.load }, ticks: []float64{1, 2, 5, 10, 20, 50, 100, 200, 500}},
	} {
		p.out = out
		p.end = running[len(running)-1].at
		for i := range min(len(running), len(paused)) {
			p.top = max(p.top, math.Pow(max(p.value(running[i]), p.value(paused[i])), 1.1))
		}
		p.axes(grownAt)
		p.line(paused, "paused")
		p.line(running, "running")
	}
	out.WriteString("</svg>\n")
	return out.Bytes()
}

func (p *panel) x(at time.Duration) float64 { return p.left + panelWidth*float64(at)/float64(p.end) }

func (p *panel) y(value float64) float64 {
	return panelTop + panelHeight*(1-math.Log(value)/math.Log(p.top))
}

func (p *panel) text(x, y float64, anchor, class, text string) {
	fmt.Fprintf(p.out, `<text x="%.1f" y="%.1f" text-anchor="%s" class="%s">%s</text>`+"\n", x, y, anchor, class, text)
}

func (p *panel) axes(grownAt time.Duration) {
	const bottom = panelTop + panelHeight
	p.text(p.left, panelTop-12, "start", "title", p.title+" (log scale)")
	for _, tick := range p.ticks {
		if tick <= p.top {
			fmt.Fprintf(p.out, `<path class="grid" d="M%.0f %.1fh%.0f"/>`+"\n", p.left, p.y(tick), panelWidth)
			p.text(p.left-6, p.y(tick)+4, "end", "tick", fmt.Sprintf("%g×", tick))
		}
	}
	for at := time.Duration(0); at <= p.end; at += (p.end/(70*time.Minute) + 1) * 10 * time.Minute {
		p.text(p.x(at), bottom+18, "middle", "tick", fmt.Sprint(at.Minutes()))
	}
	p.text(p.left+panelWidth/2, bottom+38, "middle", "title", "simulated minutes")
	fmt.Fprintf(p.out, `<path class="mark" d="M%.1f %.0fV%.0f"/>`+"\n", p.x(grownAt), panelTop, bottom)
	p.text(p.x(grownAt)+5, panelTop+panelHeight/2, "start", "title", "10% more hosts")
}

func (p *panel) line(readings []reading, name string) {
	fmt.Fprintf(p.out, `<polyline class="%s" points="`, name)
	for _, r := range readings {
		fmt.Fprintf(p.out, "%.1f,%.1f ", p.x(r.at), p.y(p.value(r)))
	}
	p.out.WriteString("\"/>\n")
	last := p.value(readings[len(readings)-1])
	p.text(p.left+panelWidth, p.y(last)-8, "end", name, fmt.Sprintf("%s: %.3g×", name, last))
}
