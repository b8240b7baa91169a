package bind

import (
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
)

// Name names t's klass: as Go prints the type, with no import paths.
func (r Roles) Name(t reflect.Type) string {
	switch element := r(t).Element; element {
	case nil:
		return shape.NameOf(t)
	case reflect.TypeFor[byte]():
		return "byte[]"
	default:
		return r.Name(element) + "[]"
	}
}

// qualifiedName is Name with import paths.
func (r Roles) qualifiedName(t reflect.Type) string {
	switch element := r(t).Element; {
	case element != nil:
		return r.qualifiedName(element) + "[]"
	case standin.Of(t).Name != "":
		return localNumber.ReplaceAllString(standin.Of(t).Name, "")
	case t.PkgPath() != "":
		return localNumber.ReplaceAllString(t.PkgPath()+"."+t.Name(), "")
	case t.Kind() == reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), r.qualifiedName(t.Elem()))
	}
	return r.Name(t)
}

// localNumber is what the compiler adds to the name of a type that a function declares.
var localNumber = regexp.MustCompile(`·\d+`)

// BaseName returns a klass's name without the number that tells it from others of that name.
func BaseName(name string) string {
	if i := strings.LastIndexByte(name, '#'); i > 0 {
		if _, err := strconv.ParseUint(name[i+1:], 10, 32); err == nil {
			return name[:i]
		}
	}
	return name
}

// UnusedName returns a name for a new klass, and adds it to those that are taken.
func (b *Binder) UnusedName(name string, taken map[string]bool) string {
	for n, base := 2, BaseName(name); b.byName[name] != nil || taken[name]; n++ {
		name = fmt.Sprintf("%s#%d", base, n)
	}
	taken[name] = true
	return name
}
