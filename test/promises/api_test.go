package promises

import (
	"fmt"
	"go/ast"
	"go/format"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

var offered = []string{"kv", "client", "host", "balancer"}

func packageNamed(t *testing.T, name string) *types.Package {
	all := source(t)
	return all[slices.IndexFunc(all, func(p *packages.Package) bool { return p.PkgPath == module+"/"+name })].Types
}

func TestTheGoAPIKeepsWhatItHasOffered(t *testing.T) {
	for _, name := range offered {
		t.Run(name, func(t *testing.T) {
			now := packageNamed(t, name)
			for _, change := range breaks(t, recorded(t, name+".api"), now) {
				t.Error(change)
			}
			wantRecorded(t, name+".api", declare(t, now))
		})
	}
}

func TestABreakIsFound(t *testing.T) {
	for _, test := range []struct{ name, now, before, want string }{
		{"kv", "func Prefix(", "func Suffix(", "Suffix: removed"},
		{"kv", "= 8192", "= 16384", "MaxKeyBytes: value changed"},
		{"client", "(kv.Version, error)", "(kv.HostID, error)", "(*Schema).Put: changed"},
		{"host", "Zone ", "Rack ", "Config.Rack: removed"},
		{"balancer", "Decide(*Cluster) []Decision", "", "GlobalPolicy.Decide: added"},
	} {
		now := packageNamed(t, test.name)
		found := breaks(t, strings.Replace(declare(t, now), test.now, test.before, 1), now)
		if !slices.ContainsFunc(found, func(message string) bool { return strings.HasPrefix(message, test.want) }) {
			t.Errorf("found %q, want %q", found, test.want)
		}
	}
}

func TestALimitMayRise(t *testing.T) {
	now := packageNamed(t, "kv")
	before := strings.Replace(declare(t, now), "= 8192", "= 4096", 1)
	if found := breaks(t, before, now); len(found) > 0 || before == declare(t, now) {
		t.Errorf("found %q", found)
	}
}

func TestEveryOtherPackageSaysThatItIsNoAPI(t *testing.T) {
	for _, p := range source(t) {
		var doc string
		for _, file := range p.Syntax {
			doc += file.Doc.Text()
		}
		name := strings.TrimPrefix(p.PkgPath, module+"/")
		if says := strings.Contains(strings.Join(strings.Fields(doc), " "), "no API"); says == slices.Contains(offered, name) && p.Name != "main" && !strings.Contains(name, "internal/") {
			t.Errorf("the doc comment of %s is wrong about whether it is offered", name)
		}
	}
}

// breaks returns what a program that was written against declarations would miss now.
func breaks(t *testing.T, declarations string, now *types.Package) (messages []string) {
	if declarations == "" {
		return nil
	}
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, now.Name()+".api", declarations, 0)
	check(t, err)
	before, err := (&types.Config{Importer: importsOf{now}, IgnoreFuncBodies: true}).Check(now.Path(), files, []*ast.File{file}, nil)
	check(t, err)
	for _, change := range apidiff.Changes(before, now).Changes {
		if !change.Compatible && !raisesALimit(change.Message) {
			messages = append(messages, change.Message)
		}
	}
	return messages
}

func raisesALimit(message string) bool {
	name, change, _ := strings.Cut(message, ": ")
	var from, to int64
	_, err := fmt.Sscanf(change, "value changed from %d to %d", &from, &to)
	return strings.HasPrefix(name, "Max") && err == nil && to > from
}

type importsOf struct{ *types.Package }

func (p importsOf) Import(path string) (*types.Package, error) {
	for _, imported := range p.Imports() {
		if imported.Path() == path {
			return imported, nil
		}
	}
	return nil, fmt.Errorf("%s has no more use for %s, which its API had", p.Name(), path)
}

// declarer writes a package's API as Go without bodies. Unlike export data that can be
// reviewed, and read by any later compiler.
type declarer struct {
	strings.Builder
	pkg     *types.Package
	imports map[string]bool
}

func declare(t *testing.T, pkg *types.Package) string {
	d := &declarer{pkg: pkg, imports: map[string]bool{}}
	for _, name := range pkg.Scope().Names() {
		if token.IsExported(name) {
			d.object(pkg.Scope().Lookup(name))
		}
	}
	body := d.String()
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) && strings.Contains(body, " func(*"+name+")\n") {
			body += "type " + name + " struct{ _ func() }\n"
		}
	}
	head := "package " + pkg.Name() + "\n"
	for _, path := range slices.Sorted(maps.Keys(d.imports)) {
		head += fmt.Sprintf("import %q\n", path)
	}
	text, err := format.Source([]byte(head + body))
	check(t, err)
	return string(text)
}

func (d *declarer) qualify(other *types.Package) string {
	if other == d.pkg {
		return ""
	}
	d.imports[other.Path()] = true
	return other.Name()
}

func (d *declarer) text(t types.Type) string { return types.TypeString(t, d.qualify) }

func (d *declarer) object(object types.Object) {
	switch o := object.(type) {
	case *types.Const:
		kind := d.text(o.Type())
		if strings.HasPrefix(kind, "untyped ") {
			kind = ""
		}
		fmt.Fprintf(&d.Builder, "const %s %s = %s\n", o.Name(), kind, o.Val().ExactString())
	case *types.TypeName:
		fmt.Fprintf(&d.Builder, "type %s %s\n", o.Name(), d.underlying(o.Type()))
		for method := range o.Type().(*types.Named).Methods() {
			if method.Exported() {
				fmt.Fprintf(&d.Builder, "func (%s) %s%s\n", d.text(method.Signature().Recv().Type()), method.Name(), strings.TrimPrefix(d.text(method.Signature()), "func"))
			}
		}
	default:
		fmt.Fprintln(&d.Builder, types.ObjectString(o, d.qualify))
	}
}

// underlying leaves out the fields that a program cannot name or make.
func (d *declarer) underlying(t types.Type) string {
	s, ok := t.Underlying().(*types.Struct)
	if !ok {
		return d.text(t.Underlying())
	}
	text := "struct {\n"
	for field := range s.Fields() {
		switch {
		case !field.Exported() || strings.Contains(field.Type().String(), "/internal/"):
		case field.Embedded():
			text += d.text(field.Type()) + "\n"
		default:
			text += field.Name() + " " + d.text(field.Type()) + "\n"
		}
	}
	return text + "_ func()\n}" // as a struct may gain any field, it need not stay comparable
}
