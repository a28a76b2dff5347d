package console

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/caracal-kv/caracal/internal/certs"
	"github.com/caracal-kv/caracal/kv"
	"github.com/caracal-kv/caracal/test/process"
)

func TestATokenIsAskedForAndDecidesWhatIsShown(t *testing.T) {
	needBrowser(t)
	dir := t.TempDir()
	must(certs.Create(dir, nil, false))
	c := newCluster(t, 1, dir)
	for _, name := range []string{"carts", "wages"} {
		check(t, c.admin.CreateSchema(process.Context(t), kv.SchemaSpec{Name: name}))
		must(c.admin.Schema(name).Put(process.Context(t), []byte("key of "+name), []byte("v")))
	}
	token := func(name string, rights kv.Rights) string {
		return must(c.admin.CreateToken(process.Context(t), kv.TokenSpec{Name: name, Rights: rights}))
	}
	bare, reader, admin := token("bare", kv.Rights{}), token("reader", kv.Rights{Read: []string{"carts"}}), token("admin", kv.Rights{Admin: true})

	b := open(t, c.origin, chromedp.IgnoreCertErrors)
	b.excuse("status of 401")
	signIn := func(secret string) {
		t.Helper()
		b.sees("#sign-in", "needs a token")
		b.lists("#health, #cluster")
		b.until(`document.activeElement.id === "token"`)
		b.press(secret, kb.Enter)
	}
	signOut := func() {
		t.Helper()
		b.tabTo("sign-out")
		b.press(kb.Enter)
	}

	signIn("caracal_wrong")
	b.sees("#sign-in-problem", "wrong")
	b.photograph("token")

	signIn(bare)
	b.sees("#verdict", "Healthy")
	b.sees("#keyspace", "may read no schema")
	b.sees("#balancer", "Only an admin's token")
	b.lists("#keys")
	b.photograph("few-rights")
	signOut()

	signIn(admin)
	b.sees("#decisions li", "create token reader")
	b.do(chromedp.Reload())
	b.sees("#schema", "carts", "default", "wages")
	signOut()

	signIn(reader)
	b.sees("#key-list", "key of carts")
	b.sees("#hosts", "only the schemas that this token may read")
	b.until(`!document.body.textContent.includes("wages")`)
	check(t, c.admin.RevokeToken(process.Context(t), "reader"))
	b.sees("#sign-in-problem", "revoked")
	b.until(`!document.body.textContent.includes("carts") && sessionStorage.length + localStorage.length === 0 && document.cookie === ""`)

	for _, url := range b.requested() {
		if strings.Contains(url, "caracal_") {
			t.Errorf("a token is in the URL %s", url)
		}
	}
}
