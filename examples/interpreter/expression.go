package main

import (
	"strconv"
	"text/scanner"

	"github.com/heapkit/heapkit/layout"
)

// The levels of precedence.
const (
	assignment = iota
	disjunction
	conjunction
	comparison
	sum
	product
	unary
)

// operators holds the binary operators. && and || are jumps over their right side.
var operators = map[opcode]struct {
	symbol string
	level  int
}{
	opIf: {"||", disjunction}, opUnless: {"&&", conjunction},
	opEqual: {"==", comparison}, opUnequal: {"!=", comparison},
	opLess: {"<", comparison}, opLessEq: {"<=", comparison},
	opMore: {">", comparison}, opMoreEq: {">=", comparison},
	opAdd: {"+", sum}, opSub: {"-", sum},
	opMul: {"*", product}, opDiv: {"/", product}, opMod: {"%", product},
}

// builtins look like functions, and are instructions.
var builtins = map[string]struct {
	op        opcode
	arguments int
}{"len": {opLen, 1}, "str": {opStr, 1}, "print": {opPrint, 1}, "push": {opPush, 2}}

// expression returns the slot of its value, as do the methods below.
func (c *compiler) expression() int { return c.above(assignment) }

// above compiles an expression whose operators bind more tightly than level.
func (c *compiler) above(level int) int {
	defer c.nest()()
	a := c.operand(level == assignment)
	c.suffixes(a, level == assignment)
	for {
		op, ok := c.operatorAbove(level)
		switch {
		case !ok:
			return a
		case op == opIf || op == opUnless:
			skip := c.emit(op, a, 0)
			c.top = a
			c.above(operators[op].level)
			c.land(skip)
		default:
			c.above(operators[op].level)
			c.reduce(op, a, 0)
		}
	}
}

func (c *compiler) operatorAbove(level int) (opcode, bool) {
	for op, operator := range operators {
		if operator.level > level && c.accept(operator.symbol) {
			return op, true
		}
	}
	return 0, false
}

// reduce emits an instruction that turns the slots from a on into one value.
func (c *compiler) reduce(op opcode, a, b int) int {
	c.emit(op, a, b)
	c.top = a + 1
	return a
}

// load emits an instruction that makes a value out of nothing.
func (c *compiler) load(op opcode, b int) int { return c.reduce(op, c.newSlot(), b) }

func (c *compiler) operand(assignable bool) int {
	switch t := c.take(); {
	case t.isName():
		return c.named(t, assignable)
	case t.kind == scanner.Int:
		n, err := strconv.ParseInt(t.text, 0, 64)
		if err != nil || n > layout.MaxInt {
			fail(t, "the integer %s is too large", t.text)
		}
		return c.load(opInt, int(n))
	case t.kind == scanner.String:
		text, err := strconv.Unquote(t.text)
		if err != nil {
			fail(t, "the string %s has a bad escape", t.text)
		}
		c.texts = append(c.texts, text)
		return c.load(opString, len(c.texts)-1)
	case t.text == "nil":
		return c.load(opNil, 0)
	case t.text == "fn":
		return c.closure()
	case t.text == "!":
		return c.reduce(opNot, c.above(unary), 0)
	case t.text == "-":
		zero := c.load(opInt, 0)
		c.above(unary)
		return c.reduce(opSub, zero, 0)
	case t.text == "(":
		a := c.expression()
		c.expect(")")
		return a
	case t.text == "[":
		a := c.load(opList, 0)
		c.sequence("]", func() {
			c.expression()
			c.reduce(opPush, a, 0)
		})
		return a
	}
	fail(c.last, "expected an expression, found %v", c.last)
	return 0
}

// named compiles a variable, an assignment to one, or a call of a builtin.
func (c *compiler) named(name token, assignable bool) int {
	a, v := c.top, c.lookup(name.text)
	builtin, isBuiltin := builtins[name.text]
	switch {
	case v != nil && assignable && c.accept("="):
		c.access(opSet, c.expression(), v)
	case v != nil:
		c.access(opGet, c.newSlot(), v)
	case isBuiltin:
		c.expect("(")
		if n := c.arguments(); n != builtin.arguments {
			fail(name, "wrong number of arguments: %s takes %d, not %d", name.text, builtin.arguments, n)
		}
		c.reduce(builtin.op, a, 0)
	default:
		fail(name, "%s is not defined", name.text)
	}
	return a
}

func (c *compiler) arguments() int { return c.sequence(")", func() { c.expression() }) }

// suffixes compiles the calls and indexes that follow the operand in slot a. A
// bracket on a new line begins a new statement.
func (c *compiler) suffixes(a int, assignable bool) {
	for c.next.line == c.last.line {
		switch {
		case c.accept("("):
			c.newSlot() // for the link
			c.reduce(opCall, a, c.arguments())
		case c.accept("["):
			c.expression()
			c.expect("]")
			if assignable && c.accept("=") {
				c.expression()
				c.reduce(opSetIndex, a, 0)
				return
			}
			c.reduce(opIndex, a, 0)
		default:
			return
		}
	}
}
