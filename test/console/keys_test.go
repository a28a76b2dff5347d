package console

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

const (
	markupKey   = `<img src=x onerror="window.ran=1">`
	markupValue = `</pre><script>window.ran=1</script><img src=x onerror="window.ran=1">`
)

// ranNoMarkup relies on the page's having one image and one script of its own.
func (b *tab) ranNoMarkup() {
	b.Helper()
	if !evaluate[bool](b, `window.ran === undefined && document.images.length === 1 && document.scripts.length === 1`) {
		b.Error("a key or a value became markup")
	}
}

func TestKeysAndValuesAreShownAsTheyAre(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 1, "")
	records := []struct{ key, value, shownKey, shownValue string }{
		{"", "no key", "the empty key", "no key"},
		{"\x00\n", "a\x00\tb\n\\c", `\x00\x0a`, `a\x00` + "\tb\n\\c"},
		{" two  spaces", "v", " two  spaces", "v"},
		{"%2e%2e?a=b&c#d+e", "url", "%2e%2e?a=b&c#d+e", "url"},
		{"..", "dots", "..", "dots"},
		{markupKey, markupValue, markupKey, markupValue},
		{`\xff`, "a backslash", `\\xff`, "a backslash"},
		{"a/../b", "not b", "a/../b", "not b"},
		{"b", "18446744073709551615", "b", "18446744073709551615"},
		{"große Zahl", "日本語", "große Zahl", "日本語"},
		{"long", strings.Repeat("x", 1<<20), "long", strings.Repeat("x", 16<<10)},
		{"\u202eright to left", "v", `\xe2\x80\xaeright to left`, "v"},
		{"\ufeffmark", "v", `\xef\xbb\xbfmark`, "v"},
		{"\xff\xc3é", "\x00\xfe\xff", `\xff\xc3é`, "00 fe ff"},
	}
	schema := c.admin.Schema(kv.DefaultSchema)
	var keys []string
	var versions []kv.Version
	for _, r := range records {
		keys, versions = append(keys, r.shownKey), append(versions, must(schema.Put(process.Context(t), []byte(r.key), []byte(r.value))))
	}
	if versions[0] < 1<<53 {
		t.Fatalf("version %v fits a double, so it proves nothing", versions[0])
	}
	check(t, schema.Split(process.Context(t), []byte(markupKey)))

	b := open(t, c.origin)
	const listed = "#key-list li > :first-child"
	b.lists(listed, keys...)
	b.tabTo("key-list")
	for i, r := range records {
		b.lists("#record dd", r.shownKey, versions[i].String())
		b.lists("#record pre", r.shownValue)
		if b.ranNoMarkup(); r.key == markupKey {
			b.photograph("markup")
		}
		b.press(kb.ArrowDown)
	}
	b.sees("#partition", markupKey)
	b.sees("#decisions .action", "split", "<img src=x")

	// What is shown can be typed.
	for _, i := range []int{1, 3, 4, 5, 6, 7, 13} {
		b.submit("prefix", records[i].shownKey)
		b.lists(listed, records[i].shownKey)
		b.lists("#record pre", records[i].shownValue)
	}
	b.ranNoMarkup()

	b.excuse("TrustedHTML")
	if evaluate[bool](b, `try { document.createElement("p").innerHTML = "<b>"; true } catch { false }`) {
		t.Error("the page's policy lets a string become markup")
	}
}

func TestARawValueIsNoPage(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 1, "")
	must(c.admin.Schema(kv.DefaultSchema).Put(process.Context(t), []byte("page.html"), []byte("<!doctype html><title>rendered</title>"+markupValue)))
	b := open(t, c.origin)
	b.sees("#verdict", "Healthy")
	must(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "deny", EventsEnabled: new(true)}))
	downloads := chromedp.BrowserEvents(b.ctx, browser.DownloadWillBegin)
	b.do(chromedp.Evaluate[chromedp.Void](`location.assign("v1/kv/default/page.html")`))
	for _, err := range downloads {
		check(t, err)
		break
	}
	b.sees("#verdict", "Healthy")
	b.ranNoMarkup()
}

func TestTheKeyboardPagesThroughAPartitionsKeys(t *testing.T) {
	needBrowser(t)
	c := newCluster(t, 1, "")
	key := func(i int) []byte { return fmt.Appendf(nil, "k%03d", i) }
	check(t, c.admin.CreateSchema(process.Context(t), kv.SchemaSpec{Name: "paged", SplitAt: [][]byte{key(10), key(70)}}))
	var pairs []kv.Pair
	for i := range 100 {
		pairs = append(pairs, kv.Pair{Key: key(i), Value: []byte("v")})
	}
	must(c.admin.Schema("paged").PutMany(process.Context(t), pairs))

	b := open(t, c.origin)
	b.sees("#partition-title", "Partition 1 of 3")
	b.tabTo("map")
	b.press(kb.ArrowDown)
	b.sees("#announcement", "Partition 2 of 3 From k010 Up to k070")
	b.press(kb.Enter)
	b.until(`document.activeElement.id === "key-list"`)
	b.sees("#listed", "50 keys from k010 up to k070", "More follow")
	b.press(kb.End)
	b.sees("#record", "k059")
	b.tabTo("next")
	b.press(kb.Enter)
	b.sees("#listed", "10 keys")
	b.sees("#record", "k060")
	b.tabTo("previous")
	b.press(" ")
	b.sees("#record", "k010")

	b.tabTo("schema")
	b.press(kb.Home)
	b.sees("#keys", "Keys of default", "0 keys")
	b.sees("#partition-title", "Partition 1 of 1")
}
