package console

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/caracal-kv/caracal/test/process"
)

var (
	chromium    = flag.String("console.chromium", "chromium", "the name or path of the browser")
	screenshots = flag.String("console.screenshots", "", "a directory for pictures of what the tests see")
)

// mostTabStops is more than the page has.
const mostTabStops = 40

// tab is a browser with one page. Its test fails if the page logs an error that has not been
// excused, or asks anything of another origin.
type tab struct {
	*testing.T
	ctx context.Context

	mu               sync.Mutex
	requests, errors []string
	excused          []string
}

// needBrowser begins every test.
func needBrowser(t *testing.T) {
	if _, err := exec.LookPath(*chromium); err != nil {
		t.Fatalf("install Chromium, or name it with -console.chromium: %v", err)
	}
	t.Parallel()
}

func open(t *testing.T, origin string, options ...chromedp.ExecAllocatorOption) *tab {
	options = slices.Concat(chromedp.DefaultExecAllocatorOptions[:], options, []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(*chromium), chromedp.DisableGPU,
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	})
	ctx, end := context.WithTimeout(context.Background(), 3*process.Patience)
	t.Cleanup(end)
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	b := &tab{T: t, ctx: ctx}
	if err := chromedp.Listen(ctx, b.note); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.audit(origin) })
	b.prefer("light")
	b.do(chromedp.EmulateViewport(1280, 900), chromedp.Navigate(origin+"/"))
	return b
}

func (b *tab) note(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		b.requests = append(b.requests, e.Request.URL)
	case *runtime.EventExceptionThrown:
		b.errors = append(b.errors, e.ExceptionDetails.Text+" "+e.ExceptionDetails.Exception.Description)
	case *runtime.EventConsoleAPICalled:
		b.errors = append(b.errors, fmt.Sprint("the page called console.", e.Type))
	case *log.EventEntryAdded:
		if e.Entry.Level == log.EntryLevelError {
			b.errors = append(b.errors, e.Entry.Text+" "+e.Entry.URL)
		}
	}
}

// excuse allows the errors that contain a text, such as the browser's note of a 401.
func (b *tab) excuse(texts ...string) { b.excused = append(b.excused, texts...) }

func (b *tab) requested() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.requests)
}

func (b *tab) audit(origin string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !slices.Contains(b.requests, origin+"/console/main.js") {
		b.Error("the page's requests went unseen")
	}
	for _, url := range b.requests {
		if !strings.HasPrefix(url, origin+"/") {
			b.Errorf("the page asked for %s", url)
		}
	}
	for _, logged := range b.errors {
		if !slices.ContainsFunc(b.excused, func(text string) bool { return strings.Contains(logged, text) }) {
			b.Errorf("the browser logged: %s", logged)
		}
	}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.Fatal(err)
	}
}

// prefer sets the system's theme.
func (b *tab) prefer(theme string) {
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}
	must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))
}

func evaluate[Result any](b *tab, script string) Result {
	b.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[Result](script, chromedp.EvalAwaitPromise))
	if err != nil {
		b.Fatalf("%s: %v", script, err)
	}
	return result
}

// until waits for a script to be true.
func (b *tab) until(script string) {
	b.Helper()
	process.Eventually(b, func() error {
		if holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script)); !holds {
			return errors.Join(fmt.Errorf("%s is not true", script), err)
		}
		return nil
	})
}

// textsOf is a script for the texts of the visible elements that a selector matches.
func textsOf(selector string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText)`, selector)
}

// sees waits until one such element has all the texts in it, with any white space as one space.
func (b *tab) sees(selector string, texts ...string) {
	b.Helper()
	process.Eventually(b, func() error {
		shown, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]string](textsOf(selector)))
		for _, one := range shown {
			one = strings.Join(strings.Fields(one), " ")
			if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(one, text) }) {
				return nil
			}
		}
		return errors.Join(fmt.Errorf("%s shows %.500q, want %q", selector, shown, texts), err)
	})
}

// lists waits until such elements have exactly these texts.
func (b *tab) lists(selector string, texts ...string) {
	b.Helper()
	process.Eventually(b, func() error {
		if shown := evaluate[[]string](b, textsOf(selector)); !slices.Equal(shown, texts) {
			return fmt.Errorf("%s shows %.200q, want %.200q", selector, shown, texts)
		}
		return nil
	})
}

func (b *tab) press(keys ...string) {
	b.Helper()
	b.do(chromedp.KeyEvent(strings.Join(keys, "")))
}

// tabTo reaches an element with the Tab key, or Shift and Tab, and checks that its focus shows.
func (b *tab) tabTo(id string) {
	b.Helper()
	for range mostTabStops {
		if evaluate[string](b, `document.activeElement.id`) == id {
			if evaluate[string](b, `getComputedStyle(document.activeElement).outlineStyle`) == "none" {
				b.Errorf("#%s does not show that it has the focus", id)
			}
			return
		}
		var options []chromedp.KeyOption
		if evaluate[bool](b, fmt.Sprintf(`Boolean(document.activeElement.compareDocumentPosition(document.getElementById(%q)) & Node.DOCUMENT_POSITION_PRECEDING)`, id)) {
			options = append(options, chromedp.KeyModifiers(kb.ModifierShift))
		}
		b.do(chromedp.KeyEvent(kb.Tab, options...))
	}
	b.Fatalf("the Tab key does not reach #%s", id)
}

// submit replaces the text of a field, and presses Enter.
func (b *tab) submit(id, text string) {
	b.Helper()
	b.tabTo(id)
	b.do(chromedp.KeyEvent("a", chromedp.KeyModifiers(kb.ModifierCtrl)))
	b.press(kb.Backspace, text, kb.Enter)
}

// pixels is a script for how many pixels of the heat map have a colour of colors.css,
// between two shares of its width.
func pixels(color string, from, to float64) string {
	return fmt.Sprintf(`(() => {
		const map = document.getElementById("map"), probe = document.body.appendChild(document.createElement("i"));
		probe.style.color = "var(--%s)";
		const [r, g, b] = getComputedStyle(probe).color.match(/\d+/g).map(Number);
		probe.remove();
		const { data } = map.getContext("2d").getImageData(map.width * %v, 0, map.width * %v, map.height);
		let found = 0;
		for (let i = 0; i < data.length; i += 4) found += data[i] === r && data[i + 1] === g && data[i + 2] === b && data[i + 3] === 255;
		return found;
	})()`, color, from, to-from)
}

func (b *tab) photograph(name string) {
	if *screenshots == "" {
		return
	}
	if err := os.WriteFile(filepath.Join(*screenshots, name+".png"), must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o644); err != nil {
		b.Fatal(err)
	}
}
