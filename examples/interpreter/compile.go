package main

import (
	"fmt"
	"slices"
	"text/scanner"
)

// compiler emits code as it parses, in one pass. It hands out a frame's slots as a
// stack: an expression leaves its value in the lowest one that was free.
type compiler struct {
	lexer
	program
	*function
	depth int // of the parser's recursion
}

// function is the one being compiled.
type function struct {
	outer     *function
	variables []*variable // its own that are in scope
	captures  []*variable // those of outer functions that it uses
	top, size int         // slots in use, and the most so far
}

type variable struct {
	name     string
	owner    *function
	slot     int
	captured bool
	uses     []int // the instructions that would change if it were captured
}

func compile(name, source string) (_ *program, err error) {
	defer func() {
		if r := recover(); r != nil {
			e, ok := r.(syntaxError)
			if !ok {
				panic(r)
			}
			err = fmt.Errorf("%s:%d: %s", name, e.line, e.message)
		}
	}()
	c := &compiler{program: program{name: name}}
	c.init(source)
	c.body(func() {
		for c.next.kind != scanner.EOF {
			c.statement()
		}
	})
	c.maps, err = buildMaps(c.code)
	return &c.program, err
}

// emit returns the instruction's pc.
func (c *compiler) emit(op opcode, a, b int) int {
	c.code = append(c.code, instruction{op: op, a: a, b: b, line: c.last.line})
	return len(c.code) - 1
}

// land makes a jump lead to the next instruction.
func (c *compiler) land(jump int) { c.code[jump].b = len(c.code) }

func (c *compiler) newSlot() int {
	if c.top++; c.top > maxSlots {
		fail(c.last, "a function needs more than %d slots", maxSlots)
	}
	c.size = max(c.size, c.top)
	return c.top - 1
}

// nest bounds the parser's recursion. The function that it returns ends a level.
func (c *compiler) nest() func() {
	if c.depth++; c.depth > 500 {
		fail(c.last, "nested too deeply")
	}
	return func() { c.depth-- }
}

// declare makes a variable of a slot that holds its first value.
func (c *compiler) declare(name string, slot int) *variable {
	v := &variable{name: name, owner: c.function, slot: slot, uses: []int{c.emit(opDeclare, slot, 0)}}
	c.variables = append(c.variables, v)
	return v
}

func (c *compiler) lookup(name string) *variable {
	for f := c.function; f != nil; f = f.outer {
		for _, v := range slices.Backward(f.variables) {
			if v.name == name {
				return v
			}
		}
	}
	return nil
}

// throughCell gives the form that each use of a variable takes once it is captured.
var throughCell = map[opcode]opcode{opDeclare: opNewCell, opGet: opGetCell, opSet: opSetCell}

// access emits an opGet or opSet between slot a and a variable.
func (c *compiler) access(op opcode, a int, v *variable) {
	switch {
	case v.owner != c.function:
		c.emit(throughCell[op], a, c.loadCell(v))
		c.top--
	case v.captured:
		c.emit(throughCell[op], a, v.slot)
	default:
		v.uses = append(v.uses, c.emit(op, a, v.slot))
	}
}

// loadCell puts a variable's cell in a new slot. The first time, it moves the variable
// into one, by rewriting the code that has used it so far.
func (c *compiler) loadCell(v *variable) int {
	for _, pc := range v.uses {
		c.code[pc].op = throughCell[c.code[pc].op]
	}
	v.captured, v.uses = true, nil
	a := c.newSlot()
	if v.owner == c.function {
		c.emit(opCopyCell, a, v.slot)
		return a
	}
	if !slices.Contains(c.captures, v) {
		c.captures = append(c.captures, v)
	}
	c.emit(opCaptured, a, slices.Index(c.captures, v))
	return a
}

// body compiles a function, and returns the variables that it captures.
func (c *compiler) body(parse func()) []*variable {
	f := &function{outer: c.function, top: firstParameter}
	c.function = f
	entry := c.emit(opEnter, 0, 0)
	parse()
	result := c.newSlot()
	c.emit(opNil, result, 0)
	c.emit(opReturn, result, 0)
	c.code[entry].b, c.function = f.size, f.outer
	return f.captures
}

// closure compiles parameters and a block in place, with a jump over them, and then
// the code that makes a closure of them.
func (c *compiler) closure() int {
	over := c.emit(opJump, 0, 0)
	entry := over + 1
	captures := c.body(func() {
		c.expect("(")
		parameters := c.sequence(")", func() { c.declare(c.expectName(), c.newSlot()) })
		c.code[entry].a = parameters
		c.block()
	})
	c.land(over)
	a := c.top
	for _, v := range captures {
		c.loadCell(v)
	}
	c.top = a
	pc := c.emit(opClosure, c.newSlot(), entry)
	c.code[pc].n = len(captures)
	return a
}

// scope forgets the variables and slots that parse makes.
func (c *compiler) scope(parse func()) {
	variables, top := len(c.variables), c.top
	parse()
	c.variables, c.top = c.variables[:variables], top
}

func (c *compiler) block() {
	c.expect("{")
	c.scope(func() {
		for c.next.text != "}" && c.next.kind != scanner.EOF {
			c.statement()
		}
	})
	c.expect("}")
}

func (c *compiler) statement() {
	defer c.nest()()
	switch {
	case c.accept("let"):
		name := c.expectName()
		c.expect("=")
		c.declare(name, c.expression())
	case c.accept("fn"):
		// The name is declared first, so that the function can call itself.
		a := c.newSlot()
		c.emit(opNil, a, 0)
		v := c.declare(c.expectName(), a)
		c.scope(func() { c.access(opSet, c.closure(), v) })
	case c.accept("if"):
		c.ifStatement()
	case c.accept("while"):
		start := len(c.code)
		exit := c.condition()
		c.block()
		c.emit(opLoop, 0, start)
		c.land(exit)
	case c.accept("for"):
		c.scope(c.forStatement)
	case c.accept("return"):
		c.scope(func() { c.emit(opReturn, c.expression(), 0) })
	default:
		c.scope(func() { c.expression() })
	}
	c.accept(";")
}

// condition returns the jump that is taken if it is false.
func (c *compiler) condition() (jump int) {
	c.scope(func() { jump = c.emit(opUnless, c.expression(), 0) })
	return jump
}

func (c *compiler) ifStatement() {
	skip := c.condition()
	c.block()
	if !c.accept("else") {
		c.land(skip)
		return
	}
	end := c.emit(opJump, 0, 0)
	c.land(skip)
	if c.next.text == "if" {
		c.statement()
	} else {
		c.block()
	}
	c.land(end)
}

func (c *compiler) forStatement() {
	name := c.expectName()
	c.expect("in")
	a := c.expression()
	c.emit(opRange, a, 0)
	c.newSlot() // for the index
	next := c.emit(opNext, a, 0)
	c.declare(name, c.newSlot())
	c.block()
	c.emit(opLoop, 0, next)
	c.land(next)
}
