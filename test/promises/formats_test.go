package promises

import (
	"cmp"
	"fmt"
	"go/types"
	"path"
	"reflect"
	"strings"
	"testing"
)

// carriers are the generic functions and types whose arguments travel in MessagePack.
var carriers = map[string]bool{
	"internal/codec.Marshal": true, "internal/codec.Unmarshal": true, "internal/wire.Method": true,
	"host/internal/router.Decode": true, "replication/transfer.send": true,
}

// numbered are the types whose constants are stored or sent in what is laid out by hand.
var numbered = []string{
	"internal/wire.Kind", "internal/op.Kind", "internal/op.Condition", "internal/op.Branch", "internal/op.ChangeKind", "internal/store.Space",
	"kv.ConditionKind", "kv.OpKind", "lut/zero.section", "replication/raft.kind", "vnode/internal/records.WatchMode",
}

// nameOf returns the name under which the records know an object.
func nameOf(o types.Object) string {
	name := strings.TrimPrefix(o.Pkg().Path(), module+"/") + "." + o.Name()
	return cmp.Or(recordedNames[name], name)
}

// MessagePack knows a field by its name in Go, so renaming one would silently drop what it has stored.
func TestStoredAndSentFieldsKeepTheirNames(t *testing.T) {
	s := shapes{seen: map[string]bool{}}
	for _, p := range source(t) {
		for use, instance := range p.TypesInfo.Instances {
			if carriers[nameOf(p.TypesInfo.Uses[use])] {
				for argument := range instance.TypeArgs.Types() {
					s.visit(argument)
				}
			}
		}
	}
	for _, name := range numbered {
		packagePath, typeName, _ := strings.Cut(name, ".")
		s.visit(packageNamed(t, packagePath).Scope().Lookup(typeName).Type())
	}
	wantLines(t, "formats.txt", s.lines)
}

// shapes describes types, and all that they are made of.
type shapes struct {
	seen  map[string]bool
	lines []string
}

// visit returns what a type looks like on the wire.
func (s *shapes) visit(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Pointer:
		return s.visit(t.Elem())
	case *types.Slice:
		return "[]" + s.visit(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), s.visit(t.Elem()))
	case *types.Map:
		return "map[" + s.visit(t.Key()) + "]" + s.visit(t.Elem())
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			s.visit(argument)
		}
		if name := nameOf(t.Obj()); strings.HasPrefix(t.Obj().Pkg().Path(), module) && !s.seen[name] {
			s.seen[name] = true
			s.describe(name, t.Origin())
		}
		return nameOf(t.Obj())
	default:
		return t.String()
	}
}

func (s *shapes) describe(name string, t *types.Named) {
	if fields, ok := t.Underlying().(*types.Struct); ok {
		for i := range fields.NumFields() {
			tagged, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("msgpack"), ",")
			if field := fields.Field(i); field.Exported() || field.Embedded() {
				shape := s.visit(field.Type())
				s.lines = append(s.lines, fmt.Sprint(name, ".", cmp.Or(tagged, field.Name()), " ", shape))
			}
		}
		return
	}
	shape := s.visit(t.Underlying())
	s.lines = append(s.lines, name+" "+shape)
	scope := t.Obj().Pkg().Scope()
	for _, other := range scope.Names() {
		if c, ok := scope.Lookup(other).(*types.Const); ok && types.Identical(c.Type(), t) {
			s.lines = append(s.lines, fmt.Sprint(name, " ", path.Ext(nameOf(c))[1:], " = ", c.Val()))
		}
	}
}

func TestJSONKeepsItsFields(t *testing.T) {
	var lines []string
	for _, p := range source(t) {
		for _, name := range p.Types.Scope().Names() {
			object, _ := p.Types.Scope().Lookup(name).(*types.TypeName)
			if object == nil {
				continue
			}
			fields, _ := object.Type().Underlying().(*types.Struct)
			for i := 0; fields != nil && i < fields.NumFields(); i++ {
				if tag, ok := reflect.StructTag(fields.Tag(i)).Lookup("json"); ok {
					lines = append(lines, fmt.Sprint(nameOf(object), " ", tag, " ", types.TypeString(fields.Field(i).Type(), (*types.Package).Name)))
				}
			}
		}
	}
	wantLines(t, "json.txt", lines)
}
