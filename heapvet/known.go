package heapvet

import (
	"go/types"
	"regexp"
	"strings"
)

// This file holds all that is known of functions by name. The rest follows from
// signatures: a function of the library uses its arguments, and returns fresh references
// or pointers into its receiver's storage.

const module = "github.com/heapkit/heapkit/"

var libraryDirectories = set("alloc", "container", "freelist", "gc", "internal", "layout", "snapshot", "walker")

// isModelled reports whether a package's signatures speak of the collected heap.
func isModelled(pkg *types.Package) bool {
	return pkg != nil && modelled[pkg.Path()]
}

var modelled = set(module+"gc", module+"gc/stackmap", module+"container", module+"layout")

var libraryTypes = map[string]class{
	"gc.Ptr": reference, "layout.Ref": reference, "layout.Value": tagged, "stackmap.Slot": tagged,
	"gc.Handle": handle, "gc.Field": slot, "gc.Weak": slot, "gc.ValueField": slot,
}

// role is what a function does beyond what its signature says.
type role uint8

const (
	ordinary   role = iota
	isSafe          // passes a safepoint
	runsInside      // calls its argument with a mutator
	runsParked      // calls its argument during a safepoint
	runsLater       // calls its argument on another goroutine
	keeps           // stores its arguments in its receiver
	inspects        // looks at the bits of a reference, and does not follow it
	converts        // returns its argument as another type
	follows         // returns a pointer into, or the same object as, its argument
	reads           // returns what its receiver refers to
	pins
	unpins
	readsPin
	moves      // may move its receiver's elements
	adds       // moves them unless room was made
	reserves   // moves them, and makes room
	sorts      // calls its argument on its receiver's elements
	walksTable // returns an iterator that panics if the elements move
	neverReturns
	waits
	locks
	unlocks
	delegates  // calls its first argument's method of the same name
	rearranges // stores to the elements of its first argument
	views      // returns a part of its first argument, or an iterator over it
	wraps      // returns an error that holds the errors among its arguments
	holds      // returns something that holds its last argument
	fills      // stores the elements of its second argument in its first
	removes    // takes an element out of its receiver
	clones     // returns a new collection of its arguments' elements
)

var roles = byRole(map[role]string{
	isSafe:     "gc.Mutator.{Safepoint,Reserve,Collect,RunFinalizers}",
	runsInside: "gc.Heap.Do",
	runsParked: "gc.Mutator.Blocking",
	runsLater: "gc.Mutator.AddFinalizer sync.WaitGroup.Go errgroup.Group.{Go,TryGo} time.AfterFunc context.AfterFunc " +
		"runtime.{AddCleanup,SetFinalizer} http.{,ServeMux.}HandleFunc",
	keeps: "gc.Heap.AddRootScanner sync.Map.{Store,LoadOrStore,Swap} sync.Pool.Put atomic.{Value,Pointer}.{Store,Swap} " +
		"list.List.{PushBack,PushFront}",
	inspects:     "gc.Ptr.{IsNil,String} layout.Ref.String layout.Value.{IsInt,Int} layout.IntValue",
	converts:     "gc.Ptr.Ref layout.Value.Ref layout.RefValue",
	follows:      "gc.Ptr.In gc.Array.{Slice,At} gc.Mutator.Data gc.{Type,ArrayType}.Cast",
	reads:        "gc.{Field,Weak,ValueField,Root,Handle}.Get gc.Field.Load gc.Mutator.{Load,LoadValue}",
	pins:         "gc.Mutator.Pin",
	unpins:       "gc.Pin.Release",
	readsPin:     "gc.Pin.Ref",
	moves:        "container.{Vec,Map,OrderedMap}.Clear container.OrderedMap.{Put,Delete}",
	adds:         "container.Vec.{Push,Append,Insert} container.Map.Put",
	reserves:     "container.{Vec,Map}.Grow",
	sorts:        "container.Vec.SortFunc",
	walksTable:   "container.Map.{All,Scan}",
	neverReturns: "os.Exit runtime.Goexit log.{,Logger.}{Fatal,Panic}{,f,ln} testing.common.{Fatal,Fatalf,FailNow,Skip,Skipf,SkipNow}",
	waits: "time.Sleep sync.{WaitGroup,Cond}.Wait errgroup.Group.Wait semaphore.Weighted.Acquire rate.Limiter.{Wait,WaitN} " +
		"os.Process.Wait exec.Cmd.{Run,Wait,Output,CombinedOutput} net.{Dial,DialTimeout} net.Listener.Accept " +
		"net.{Conn,conn}.{Read,Write} net.Dialer.{Dial,DialContext} net.TCPListener.Accept net.{PacketConn,UDPConn}.ReadFrom tls.Conn.{Read,Write} " +
		"sql.{DB,Tx,Stmt}.{Exec,Query,QueryRow}{,Context} sql.DB.{Begin,BeginTx,Ping} sql.Tx.Commit " +
		"http.{Get,Head,Post,PostForm,ListenAndServe} http.Client.{Do,Get,Head,Post,PostForm}",
	locks:     "sync.{Mutex,RWMutex}.Lock sync.RWMutex.RLock",
	unlocks:   "sync.{Mutex,RWMutex}.Unlock sync.RWMutex.RUnlock",
	delegates: "heap.{Push,Pop}",
	rearranges: "sort.{Slice,SliceStable} reflect.Swapper " +
		"slices.{Sort,SortFunc,SortStableFunc,Reverse,Insert,Replace,Delete,DeleteFunc,Compact,CompactFunc}",
	views: "bytes.{Trim,TrimSpace,TrimLeft,TrimRight,TrimFunc,TrimLeftFunc,TrimRightFunc,TrimPrefix,TrimSuffix} " +
		"bytes.{Cut,CutPrefix,CutSuffix,Split,SplitN,SplitAfter,SplitAfterN,Fields,FieldsFunc,NewReader,NewBuffer} " +
		"bytes.{Lines,SplitSeq,SplitAfterSeq,FieldsSeq,FieldsFuncSeq} bufio.{NewReader,NewReaderSize,NewScanner} " +
		"{json,gob,xml}.NewDecoder {csv,gzip,tar}.NewReader regexp.Regexp.{Find,FindAll,FindSubmatch} " +
		"slices.{All,Values,Backward,Chunk,Clip,Grow} maps.{All,Keys,Values} iter.{Pull,Pull2} list.List.{Front,Back} list.Element.{Next,Prev}",
	wraps:   "fmt.Errorf errors.Join",
	holds:   "context.WithValue",
	fills:   "maps.{Copy,Insert}",
	removes: "list.List.Remove",
	clones:  "slices.{Clone,Collect,Concat,Repeat,Sorted,SortedFunc,SortedStableFunc} maps.{Clone,Collect} list.New",
})

// transfers are the functions that wait if the reader or writer that they are given does.
var transfers = set("io.Copy", "io.CopyN", "io.ReadAll", "io.ReadAtLeast", "io.ReadFull", "io.WriteString",
	"fmt.Fprint", "fmt.Fprintf", "fmt.Fprintln", "binary.Read", "binary.Write")

// runInsideDo are the fields of gc.Options whose functions are called by a goroutine that is inside Do.
var runInsideDo = set("OnCollect", "OnBudget")

var alternatives = regexp.MustCompile(`\{([^}]*)\}`)

// byRole inverts a table, and expands braces as a shell does.
func byRole(table map[role]string) map[string]role {
	inverse := map[string]role{}
	var add func(string, role)
	add = func(pattern string, r role) {
		at := alternatives.FindStringSubmatchIndex(pattern)
		if at == nil {
			inverse[pattern] = r
			return
		}
		for word := range strings.SplitSeq(pattern[at[2]:at[3]], ",") {
			add(pattern[:at[0]]+word+pattern[at[1]:], r)
		}
	}
	for r, patterns := range table {
		for pattern := range strings.FieldsSeq(patterns) {
			add(pattern, r)
		}
	}
	return inverse
}

func set(words ...string) map[string]bool {
	s := map[string]bool{}
	for _, w := range words {
		s[w] = true
	}
	return s
}
