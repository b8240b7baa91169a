// Leaks leaks memory in the way that its argument names. It then collects, prints "ready"
// with HeapAlloc and the bytes that it leaked, and obeys the lines on its standard input:
// "more" leaks as much again, and any other is answered with "ok" if its own checks pass.
package main

import (
	"bufio"
	"container/list"
	"context"
	"fmt"
	"os"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"weak"
)

type Item struct {
	name  string
	price float64
}

type Session struct {
	user string
	cart []Item
	blob []byte
}

type Server struct {
	name  string
	cache map[int]*Session
}

type Stack[T any] struct{ items []T }

func (s *Stack[T]) Push(v T) { s.items = append(s.items, v) }

type Node struct {
	next  *Node
	value *int64
	id    [5]int64
}

var (
	sessions  = map[string]*Session{}
	headers   [][]byte
	prefixes  []string
	queue     = make(chan *Session, 1<<16)
	callbacks []func() int
	registry  sync.Map
	current   atomic.Pointer[Server]
	server    = &Server{name: "static"}
	stack     Stack[*Session]
	recent    = list.New()
	anything  any
	fields    []*[]byte
	watchers  []weak.Pointer[Session]
	table     [100000]*Session
	nodes     []*Node
	values    []reflect.Value
	root, _   = context.WithCancel(context.Background())
	serial    atomic.Int64
)

const count = 2000

//go:noinline
func newSession() *Session {
	return &Session{user: "user-" + strconv.FormatInt(serial.Add(1), 10), cart: make([]Item, 3), blob: make([]byte, 8<<10)}
}

func (s *Session) size() int { return len(s.blob) }

func worker(jobs chan int) {
	session := newSession()
	<-jobs
	fmt.Println(session.size(), session)
}

func sender(results chan *Session) { results <- newSession() }

func (s *Server) expire(ticks chan int) {
	for id := range ticks {
		delete(s.cache, id)
	}
}

// serve has a server that another goroutine has too, and no global does.
//
//go:noinline
func serve() {
	srv := &Server{cache: map[int]*Session{}}
	go srv.expire(make(chan int))
	for {
		for range count {
			srv.cache[int(serial.Load())] = newSession()
		}
		report()
	}
}

type key struct{}

// steps each leak a little.
var steps = map[string]func(){
	"map": func() {
		s := newSession()
		sessions[s.user] = s
		if sessions["ada"] == nil {
			sessions["ada"] = &Session{user: "ada", cart: make([]Item, 5000)}
		}
	},
	"subslice":  func() { headers = append(headers, make([]byte, 16<<10)[100:116]) },
	"substring": func() { prefixes = append(prefixes, strings.Repeat("word ", 3000)[5:9]) },
	"channel":   func() { queue <- newSession() },
	"closure": func() {
		session := newSession()
		callbacks = append(callbacks, func() int { return len(session.blob) })
	},
	"method":  func() { callbacks = append(callbacks, newSession().size) },
	"syncmap": func() { s := newSession(); registry.Store(s.user, s) },
	"context": func() {
		ctx, cancel := context.WithTimeout(context.WithValue(root, key{}, newSession()), time.Hour)
		_, _ = ctx, cancel
	},
	"timers": func() {
		session := newSession()
		time.AfterFunc(time.Hour, func() { fmt.Println(session) })
	},
	"goroutines": func() { go worker(make(chan int)) },
	"send":       func() { go sender(make(chan *Session)) },
	"reflect":    func() { values = append(values, reflect.ValueOf(newSession()).Elem()) },
	"atomic": func() {
		current.CompareAndSwap(nil, &Server{cache: map[int]*Session{}})
		current.Load().cache[int(serial.Load())] = newSession()
	},
	"static": func() {
		if server.cache == nil {
			server.cache = map[int]*Session{}
		}
		server.cache[int(serial.Load())] = newSession()
	},
	"generic":   func() { stack.Push(newSession()) },
	"list":      func() { recent.PushBack(newSession()) },
	"interface": func() { s, _ := anything.([]*Session); anything = append(s, newSession()) },
	"interior":  func() { fields = append(fields, &newSession().blob) },
	"array":     func() { table[serial.Load()] = newSession() },
	"weak":      func() { watchers = append(watchers, weak.Make(newSession())) },
	"finalizer": func() { runtime.SetFinalizer(newSession(), func(*Session) { time.Sleep(time.Hour) }) },
	"cleanup": func() {
		n := new(Node)
		nodes = append(nodes, n)
		runtime.AddCleanup(n, func(*Session) {}, newSession())
	},
}

var input = bufio.NewScanner(os.Stdin)

func heapAlloc() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

var before = heapAlloc()

// report says that the heap is ready, and returns when it is to leak more.
func report() {
	time.Sleep(50 * time.Millisecond) // for new goroutines to block
	now := heapAlloc()
	if os.Args[1] == "weak" { // some that no collection has cleared yet
		for range 10 {
			watchers = append(watchers, weak.Make(newSession()))
		}
	}
	fmt.Println("ready", now, int64(now-before))
	for input.Scan() {
		if input.Text() == "more" {
			return
		}
		fmt.Println("ok")
	}
	os.Exit(0)
}

//go:noinline
func gather() {
	var pending []*Session
	for {
		for range count {
			pending = append(pending, newSession())
		}
		report()
	}
}

//go:noinline
func index() {
	seen := map[string]*Session{}
	for {
		for range count {
			s := newSession()
			seen[s.user] = s
		}
		report()
	}
}

var turns int

// spin holds a list in a function that makes no calls, and so is always running or preempted.
//
//go:noinline
func spin(head *Node) {
	for {
		for n := head; n != nil; n = n.next {
			turns++
		}
	}
}

func chain(n int) (head *Node) {
	for range n {
		head = &Node{next: head}
	}
	return head
}

func main() {
	switch kind := os.Args[1]; kind {
	case "local":
		gather()
	case "shared":
		serve()
	case "localmap":
		index()
	case "running":
		go spin(chain(250000))
	case "churn":
		churn()
	case "objects":
		n, _ := strconv.Atoi(os.Args[2])
		for i := range n / 3 {
			name := "user-number-" + strconv.Itoa(10_000_000+i)
			sessions[name] = &Session{user: name, cart: make([]Item, 1)}
		}
	default:
		for {
			for range count {
				steps[kind]()
			}
			report()
		}
	}
	report()
}
