package known

import (
	"go/types"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// No table could list every function that does I/O, so this file goes by Go's conventions.

// IsStream reports whether a t is an io.Reader or an io.Writer.
func IsStream(t types.Type) bool {
	return slices.ContainsFunc([]string{"Read", "Write"}, func(name string) bool {
		method := methodOf(t, name)
		return method != nil && movesBytes(method.Signature())
	})
}

func methodOf(t types.Type, name string) *types.Func {
	object, _, _ := types.LookupFieldOrMethod(t, true, nil, name)
	method, _ := object.(*types.Func)
	return method
}

// movesBytes reports whether a signature is like that of Read, Write or ReadAt.
func movesBytes(sig *types.Signature) bool {
	return sig.Params().Len() > 0 && ssaquery.IsBytes(sig.Params().At(0).Type()) && sig.Results().Len() == 2 && ssaquery.EndsInError(sig)
}

// CarriesStream reports whether a t is a stream, or has one within reach as an encoder does.
func CarriesStream(t types.Type) bool {
	const depth = 2 // xml.Encoder is the deepest: a pointer to it, and one to a bufio.Writer
	return carriesStream(t, depth)
}

func carriesStream(t types.Type, depth int) bool {
	return ssaquery.SomeInline(t, func(t types.Type) bool {
		to := ssaquery.Target(t)
		return IsStream(t) || to != nil && depth > 0 && carriesStream(to, depth-1)
	})
}

// IsInMemory reports whether a dependency's stream of type t has nothing to wait for: it is a
// hash, or it is made only of bytes and numbers, as bytes.Buffer and strings.Builder are.
func IsInMemory(t types.Type) bool {
	if methodOf(t, "Sum") != nil && methodOf(t, "BlockSize") != nil || BaseOf(t) == (Type{"net/http/httptest", "ResponseRecorder"}) {
		return true
	}
	whole := t
	if ssaquery.IsPointer(t) {
		whole = ssaquery.Target(t)
	}
	return !ssaquery.SomeInline(whole, func(part types.Type) bool {
		switch u := part.Underlying().(type) {
		case *types.Basic:
			return u.Kind() == types.Uintptr || u.Kind() == types.UnsafePointer // a handle of the system's
		case *types.Struct, *types.Array:
			return false
		}
		return !ssaquery.IsBytes(part) && !types.Identical(part, types.NewPointer(whole))
	})
}

// IsInMemoryVariable reports whether a global variable is a stream that does not wait.
func IsInMemoryVariable(v types.Object) bool {
	p := PackageOf(v.Pkg())
	return p == "io" && v.Name() == "Discard" || p == "crypto/rand" && v.Name() == "Reader"
}

// transferMethods are those by which a stream, or an encoder or scanner over one, does its I/O.
var transferMethods = []string{
	"Read", "ReadAt", "ReadAll", "ReadByte", "ReadBytes", "ReadFrom", "ReadLine", "ReadRune", "ReadSlice", "ReadString", "Peek", "Discard",
	"Write", "WriteAt", "WriteAll", "WriteByte", "WriteRune", "WriteString", "WriteTo", "Flush",
	"Encode", "EncodeElement", "EncodeToken", "Decode", "DecodeElement", "Token", "More", "Scan", "Next", "NextPart",
}

// TransfersReceiver reports whether a method of a dependency or of an interface reads or writes its receiver.
func TransfersReceiver(method *types.Func) bool {
	recv := method.Signature().Recv()
	switch {
	case recv == nil:
		return false
	case method.Name() == "Close": // a compressor then writes what it has held back
		return !types.IsInterface(recv.Type()) && methodOf(recv.Type(), "Flush") != nil && CarriesStream(recv.Type())
	case !slices.Contains(transferMethods, method.Name()):
		return false
	case types.IsInterface(recv.Type()):
		p := PackageOf(method.Pkg())
		return p == "io" || p == "net/http" || movesBytes(method.Signature())
	}
	return CarriesStream(recv.Type())
}

// TransfersArguments reports whether a function that cannot be seen reads or writes the streams
// that it is given. One that makes a wrapper or sets an option only keeps them.
func TransfersArguments(fn *types.Func) bool {
	results := fn.Signature().Results()
	wraps := results.Len() > 0 && IsStream(results.At(0).Type())
	return FuncOf(fn).Role() == Transfers || !wraps && !configures(fn)
}

func configures(fn *types.Func) bool {
	return slices.ContainsFunc([]string{"New", "Set", "Reset", "Init", "With"}, func(verb string) bool { return strings.HasPrefix(fn.Name(), verb) })
}

// IsRemoteCall reports whether a function that cannot be seen takes a context and can fail. That
// is how clients of databases, queues and other services declare the calls that wait.
func IsRemoteCall(fn *types.Func) bool {
	context, sig := Type{"context", "Context"}, fn.Signature()
	if p := PackageOf(fn.Pkg()); p == "context" || p == "log/slog" || configures(fn) && sig.Recv() == nil {
		return false
	}
	if sig.Params().Len() == 0 || TypeOf(sig.Params().At(0).Type()) != context || sig.Results().Len() == 0 {
		return false
	}
	first := sig.Results().At(0).Type()
	return ssaquery.EndsInError(sig) || TypeOf(first) != context && methodOf(first, "Err") != nil
}

// Overwrites reports whether a function that cannot be seen stores to the slice that is its parameter i,
// which does not count a receiver.
func Overwrites(fn *types.Func, i int) bool {
	param, name := fn.Signature().Params().At(i), fn.Name()
	fills := name == "Read" || name == "ReadAt" || FuncOf(fn).Role() == Overwriting ||
		PackageOf(fn.Pkg()) == "encoding/binary" && strings.HasPrefix(name, "Put")
	return ssaquery.IsBytes(param.Type()) && (fills || param.Name() == "dst" && !AppendsTo(fn, i))
}

// AppendsTo reports whether a function that cannot be seen appends to its parameter i, and returns the result.
func AppendsTo(fn *types.Func, i int) bool {
	param, results := fn.Signature().Params().At(i), fn.Signature().Results()
	named := param.Name() == "dst" || i == 0 && (strings.HasPrefix(fn.Name(), "Append") || fn.Name() == "Sum")
	return named && ssaquery.IsBytes(param.Type()) && results.Len() > 0 && ssaquery.IsBytes(results.At(0).Type())
}
