// Package lisp evaluates a tree of expressions.
package lisp

import (
	"io"
	"strconv"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type pair struct{ car, cdr gc.ValueField }

type Interp struct {
	m       *gc.Mutator
	pairs   *gc.Type[pair]
	stack   [256]gc.Value
	sp      int
	globals map[string]*binding
	symbols map[string]gc.Value
	acc     gc.Value
	out     io.Writer
}

type binding struct{ value gc.Value }

type environment struct {
	parent *environment
	values []gc.Value
}

func (in *Interp) roots(v *gc.RootVisitor) {
	v.Values(in.stack[:in.sp])
	v.Value(&in.acc)
	for _, b := range in.globals {
		v.Value(&b.value)
	}
}

func Run(heap *gc.Heap, program Expr) (n int64, err error) {
	in := &Interp{globals: map[string]*binding{}}
	defer heap.AddRootScanner(in.roots)()
	err = heap.Do(func(m *gc.Mutator) error {
		in.m = m
		in.acc = program.eval(in)
		return nil
	})
	return in.acc.Int(), err
}

func (in *Interp) push(v gc.Value)       { in.stack[in.sp] = v; in.sp++ }
func (in *Interp) pop() gc.Value         { in.sp--; return in.stack[in.sp] }
func (in *Interp) pair(v gc.Value) *pair { return gc.Ptr[pair](v.Ref()).In(in.m) }

func (in *Interp) cons(a, b gc.Value) gc.Value {
	in.push(a)
	in.push(b)
	if err := in.m.Reserve(in.pairs.Size()); err != nil {
		panic(err)
	}
	b, a = in.pop(), in.pop()
	p := in.pairs.New(in.m)
	p.In(in.m).car.Set(in.m, a)
	p.In(in.m).cdr.Set(in.m, b)
	return layout.RefValue(p.Ref())
}

type Expr interface{ eval(*Interp) gc.Value }

type (
	number  struct{ value gc.Value }
	global  string
	add     struct{ x, y Expr }
	minus   struct{ x, y Expr }
	cons    struct{ x, y Expr }
	badCons struct{ x, y Expr }
	define  struct {
		name string
		x    Expr
	}
	call struct {
		name string
		args []Expr
	}
	badCall call
	block   []Expr
)

func Number(n int64) Expr { return number{layout.IntValue(n)} }

func (e number) eval(in *Interp) gc.Value { in.m.Safepoint(); return e.value }
func (e global) eval(in *Interp) gc.Value { return in.globals[string(e)].value }

func (e add) eval(in *Interp) gc.Value {
	x, y := e.x.eval(in), e.y.eval(in)
	if !x.IsInt() || !y.IsInt() {
		panic("not a number")
	}
	return layout.IntValue(x.Int() + y.Int())
}

func toInt(v gc.Value) int64 {
	if !v.IsInt() {
		panic("not a number")
	}
	return v.Int()
}

func (e minus) eval(in *Interp) gc.Value {
	x, y := e.x.eval(in), e.y.eval(in)
	return layout.IntValue(toInt(x) - toInt(y))
}

func (e cons) eval(in *Interp) gc.Value {
	in.push(e.x.eval(in))
	y := e.y.eval(in)
	return in.cons(in.pop(), y)
}

func (e badCons) eval(in *Interp) gc.Value {
	return in.cons(e.x.eval(in), e.y.eval(in)) // want "safepoint"
}

func (e define) eval(in *Interp) gc.Value {
	b := &binding{}
	in.globals[e.name] = b
	b.value = e.x.eval(in)
	in.m.Safepoint()
	return b.value
}

func (e block) eval(in *Interp) (last gc.Value) {
	for _, x := range e {
		in.m.Safepoint()
		last = x.eval(in)
	}
	return last
}

var builtins = map[string]func(*Interp, []gc.Value) gc.Value{
	"list": func(in *Interp, args []gc.Value) (list gc.Value) {
		for i := len(args) - 1; i >= 0; i-- {
			list = in.cons(args[i], list)
		}
		return list
	},
	"reverse": func(in *Interp, args []gc.Value) (list gc.Value) {
		for rest := args[0]; rest != 0; rest = in.pair(rest).cdr.Get() { // want "safepoint"
			list = in.cons(in.pair(rest).car.Get(), list)
		}
		return list
	},
	"print": func(in *Interp, args []gc.Value) gc.Value {
		text := strconv.Itoa(int(args[0].Int()))
		in.m.Blocking(func() { io.WriteString(in.out, text) })
		return args[0]
	},
}

func (e call) eval(in *Interp) gc.Value {
	base := in.sp
	for _, a := range e.args {
		in.push(a.eval(in))
	}
	v := builtins[e.name](in, in.stack[base:in.sp])
	in.sp = base
	return v
}

func (e badCall) eval(in *Interp) gc.Value {
	args := make([]gc.Value, len(e.args))
	for i, a := range e.args {
		args[i] = a.eval(in)
	}
	return builtins[e.name](in, args) // want "safepoint"
}

func (in *Interp) Intern(name string) gc.Value {
	if v, ok := in.symbols[name]; ok {
		return v
	}
	in.symbols[name] = in.cons(0, 0)
	return in.cons(in.symbols[name], in.symbols[name])
}

func (in *Interp) Lookup(name string) gc.Value {
	in.m.Safepoint()
	return in.symbols[name] // want "safepoint"
}

func (in *Interp) Let(env *environment, x, body Expr) gc.Value {
	inner := &environment{env, []gc.Value{x.eval(in)}}
	body.eval(in)
	return inner.values[0] // want "safepoint"
}

func (in *Interp) SetCar(target, x Expr) {
	p := in.pair(target.eval(in))
	p.car.Set(in.m, x.eval(in)) // want "safepoint"
}

func (in *Interp) Count(n Expr) gc.Value {
	limit := n.eval(in)
	if !limit.IsInt() {
		return 0
	}
	for range limit.Int() {
		in.acc = in.cons(limit, in.acc)
	}
	return in.acc
}
