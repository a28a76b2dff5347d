package console

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/caracal-kv/caracal/client"
	"github.com/caracal-kv/caracal/internal/pace"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

// heat reads a key about 50 times a second, until the test ends.
func heat(t *testing.T, schema *client.Schema, key string) {
	ctx, stop := context.WithCancel(t.Context())
	var reader sync.WaitGroup
	reader.Go(func() { pace.Every(ctx, 20*time.Millisecond, func() { _, _ = schema.Get(ctx, []byte(key)) }) })
	t.Cleanup(func() { stop(); reader.Wait() })
}

func TestSplitsMovesAndLoadAppear(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 3, "")
	check(t, c.admin.CreateSchema(process.Context(t), kv.SchemaSpec{Name: "orders", Replicas: 2, SplitAt: [][]byte{[]byte("g")}}))
	orders := c.admin.Schema("orders")
	must(orders.Put(process.Context(t), []byte("x"), make([]byte, 3<<20)))

	b := open(t, c.origin)
	b.sees("#health", "Healthy", "Hosts up 3 of 3", "Partitions 3")
	b.sees("#balance", "paused")
	b.sees("#changes", "No split, merge or move yet")
	for _, h := range c.hosts {
		b.sees("#host-rows tr", h.Address(), "up")
	}
	b.sees("#host-rows tr", "3.0 MiB")
	// The left of the map has only labels, and the right the hosts.
	marks := func(color string) string { return pixels(color, 0.17, 0.85) }
	b.until(pixels("leader", 0, 1) + " > 0 && " + marks("text") + " === 0 && " + marks("heat-7") + " === 0")

	check(t, orders.Split(process.Context(t), []byte("p")))
	b.sees("#changes li", "split at p")
	b.sees("#decisions li", "split", `at "p"`, "done", "a user asked for it")
	b.until(marks("text") + " > 20")

	b.submit("locate-key", "x")
	b.sees("#partition", "From p Up to the end")
	from := must(orders.Locate(process.Context(t), []byte("x"))).Hosts
	to := 1 + 2 + 3 - from[0] - from[1]
	check(t, orders.Move(process.Context(t), []byte("x"), from[1], to))
	b.sees("#changes li", fmt.Sprintf("p moved from host %d to host %d", from[1], to))
	b.sees("#decisions li", "move", fmt.Sprintf("from host %d to host %d", from[1], to))
	b.sees("#partition", fmt.Sprintf("Replicas hosts %d, %d", from[0], to))
	b.until(wideRows("accent") + " > 4")

	heat(t, orders, "h")
	b.until(marks("heat-7") + " > 0")
	b.tabTo("map")
	b.press("h")
	b.sees("#partition", "From g Up to p")
	leader := must(orders.Locate(process.Context(t), []byte("h"))).Leader
	b.until(fmt.Sprintf(`parseFloat(document.querySelector("#host-rows tr:nth-child(%d) td:nth-child(4)").innerText) > 5`, leader))
	b.photograph("live")

	check(t, orders.Merge(process.Context(t), []byte("g")))
	b.sees("#changes li", "merged across g")
	b.sees("#partition", "From the start Up to p")
}

// wideRows is a script for how many rows of pixels have a run of 3 to 12 in a colour: those
// of a mark do, and those of the selection's frame, which is 2 wide or very wide, do not.
func wideRows(color string) string {
	return fmt.Sprintf(`(() => {
		const map = document.getElementById("map"), probe = document.body.appendChild(document.createElement("i"));
		probe.style.color = "var(--%s)";
		const wanted = getComputedStyle(probe).color.match(/\d+/g).map(Number);
		probe.remove();
		const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
		let rows = 0;
		for (let i = 0, run = 0; i < data.length; i += 4) {
			const same = wanted.every((part, j) => data[i + j] === part);
			rows += !same && run >= 3 && run <= 12;
			run = same ? run + 1 : 0;
		}
		return rows;
	})()`, color)
}

func TestTroubleIsNotShownAsHealth(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 3, "")
	b := open(t, c.origin)
	b.sees("#verdict", "Healthy")

	check(t, c.hosts[2].Close())
	b.sees("#health", "Degraded", "too few replicas", "1 host not answering", "Hosts up 2 of 3")
	b.sees("#host-rows tr:first-child", c.hosts[2].Address(), "down")
	b.photograph("degraded")

	b.excuse("net::ERR_", "status of 503")
	check(t, c.hosts[0].Close())
	b.sees("#health.stale", "No answer", c.hosts[0].HTTPAddress()+" does not answer")
	for _, section := range []string{"#keyspace", "#hosts", "#balancer"} {
		b.sees(section+".stale .problem", "Not current")
	}
	b.until(`document.title.startsWith("No answer")`)
	b.photograph("unreachable")
}

func TestThemesAndWidths(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 1, "")
	b := open(t, c.origin)
	b.sees("#shown", "1 partition")
	isIn := func(theme string) {
		t.Helper()
		brightness := `getComputedStyle(document.body).%s.match(/\d+/)[0]`
		b.until(fmt.Sprintf("("+brightness+" - "+brightness+" > 150) === %t", "backgroundColor", "color", theme == "light"))
		b.until(pixels("leader", 0, 1) + " > 5000") // the canvas has followed
	}
	isIn("light")
	b.prefer("dark")
	isIn("dark")
	b.tabTo("theme")
	b.press(kb.ArrowDown)
	isIn("light")
	b.prefer("light")
	b.press(kb.ArrowDown)
	isIn("dark")
	b.do(chromedp.Reload())
	isIn("dark")

	b.do(chromedp.EmulateViewport(360, 740))
	b.until(`document.getElementById("map").width < 360 && document.documentElement.scrollWidth <= 360`)
}
