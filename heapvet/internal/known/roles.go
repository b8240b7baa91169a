package known

import "slices"

// Role is what a function does beyond what its signature says.
type Role uint8

// The roles. A function has at most one.
const (
	Ordinary   Role = iota
	Safepoint       // passes a safepoint
	RunsInside      // calls its argument with a mutator
	RunsParked      // calls its argument during a safepoint
	RunsLater       // calls its argument on another goroutine
	Keeps           // stores its arguments in its receiver
	Inspects        // looks at the bits of a reference, and does not follow it
	Converts        // returns its argument as another type
	Follows         // returns a pointer into, or the same object as, its argument
	Reads           // returns what its receiver refers to
	Pins
	Unpins
	ReadsPin
	Moves      // may move its receiver's elements
	Closes     // takes elements out of a Vec, from an index on, and closes the gap
	Clears     // takes one entry out of a Map, and moves no other
	Lends      // returns bytes that must not be changed
	Adds       // moves them unless room was made
	Reserves   // moves them, and makes room
	WalksTable // returns an iterator that panics if the elements move
	NeverReturns
	Waits
	Locks
	Unlocks
	Transfers   // reads the stream that it is given, though it looks as if it only wrapped it
	Overwriting // stores to the bytes that it is given, though its signature does not say so
	Delegates   // calls its first argument's method of the same name
	Rearranges  // stores to the elements of its first argument
	Views       // returns a part of its first argument, or an iterator over it
	Wraps       // returns an error that holds the errors among its arguments
	Holds       // returns something that holds its last argument
	Fills       // stores the elements of its second argument in its first
	Removes     // takes an element out of its receiver
	Clones      // returns a new collection of its arguments' elements
)

// Role returns Ordinary for a function that is not in the table.
func (f Func) Role() Role { return roles[f] }

var roles = byFunc(map[Role][][]Func{
	Safepoint:  {Mutator.methods("Safepoint", "Reserve", "Collect", "RunFinalizers")},
	RunsInside: {Heap.methods("Do")},
	RunsParked: {Mutator.methods("Blocking")},
	RunsLater: {
		Mutator.methods("AddFinalizer"),
		methods("sync", "WaitGroup", "Go"),
		methods("golang.org/x/sync/errgroup", "Group", "Go", "TryGo"),
		methods("golang.org/x/sync/singleflight", "Group", "DoChan"),
		funcs("time", "AfterFunc"),
		funcs("context", "AfterFunc"),
		funcs("runtime", "AddCleanup", "SetFinalizer"),
		funcs("net/http", "HandleFunc"),
		methods("net/http", "ServeMux", "HandleFunc"),
	},
	Keeps: {
		Heap.methods("AddRootScanner"),
		methods("sync", "Map", "Store", "LoadOrStore", "Swap"),
		methods("sync", "Pool", "Put"),
		methods("log/slog", "Record", "Add", "AddAttrs"),
		methods("sync/atomic", "Value", "Store", "Swap"),
		methods("sync/atomic", "Pointer", "Store", "Swap"),
		methods("container/list", "List", "PushBack", "PushFront"),
	},
	Inspects: {Ptr.methods("IsNil", "String"), Ref.methods("String"), Value.methods("IsInt", "Int"), funcs(Layout, "IntValue")},
	Converts: {Ptr.methods("Ref"), Value.methods("Ref"), funcs(Layout, "RefValue")},
	Follows: {
		Ptr.methods("In"), Array.methods("Slice", "At"), Mutator.methods("Data"), funcs(GC, "View", "Elements"),
		methods(GC, "Type", "Cast"), methods(GC, "ArrayType", "Cast"),
	},
	Reads: {
		Field.methods("Get", "Load"), Weak.methods("Get"), ValueField.methods("Get"), Handle.methods("Get"),
		methods(GC, "Root", "Get"), Mutator.methods("Load", "LoadValue"),
	},
	Pins:       {Mutator.methods("Pin")},
	Unpins:     {Pin.methods("Release")},
	ReadsPin:   {Pin.methods("Ref")},
	Moves:      {Vec.methods("Clear", "Insert"), Map.methods("Clear"), OrderedMap.methods("Clear", "Put", "Store", "Delete")},
	Adds:       {Vec.methods("Push", "Append"), Map.methods("Put", "Store")},
	Closes:     {Vec.methods("Delete", "Truncate")},
	Clears:     {Map.methods("Delete")},
	Lends:      {methods(Container, "String", "Bytes")},
	Reserves:   {Vec.methods("Grow"), Map.methods("Grow")},
	WalksTable: {Map.methods("All", "Scan")},
	NeverReturns: {
		funcs("os", "Exit"),
		funcs("runtime", "Goexit"),
		funcs("log", fatalLogs...),
		methods("log", "Logger", fatalLogs...),
		methods("testing", "common", "Fatal", "Fatalf", "FailNow", "Skip", "Skipf", "SkipNow"),
	},
	Waits: {
		funcs("time", "Sleep"),
		methods("sync", "WaitGroup", "Wait"),
		methods("sync", "Cond", "Wait"),
		methods("golang.org/x/sync/errgroup", "Group", "Wait"),
		methods("golang.org/x/sync/singleflight", "Group", "Do"),
		methods("github.com/golang/groupcache/singleflight", "Group", "Do"),
		funcs("os", "ReadFile", "WriteFile"),
		methods("os", "File", "Sync"),
		methods("os", "Process", "Wait"),
		methods("os/exec", "Cmd", "Run", "Wait", "Output", "CombinedOutput"),
		funcs("net", "Dial", "DialTimeout", "DialTCP", "LookupAddr", "LookupHost", "LookupIP"),
		methods("net", "Dialer", "Dial"),
		methods("net", "Listener", "Accept"),
		methods("net", "TCPListener", "Accept", "AcceptTCP"),
		methods("net", "PacketConn", "ReadFrom"),
		methods("net", "UDPConn", "ReadFromUDP"),
		funcs("crypto/tls", "Dial"),
		methods("crypto/tls", "Conn", "Handshake"),
		funcs("net/smtp", "SendMail"),
		methods("net/rpc", "Client", "Call"),
		methods("database/sql", "DB", queries...),
		methods("database/sql", "Tx", queries...),
		methods("database/sql", "Stmt", queries...),
		methods("database/sql", "DB", "Begin", "Ping", "Prepare"),
		methods("database/sql", "Tx", "Commit", "Prepare", "Rollback"),
		methods("database/sql", "Rows", "Next"),
		funcs("net/http", "Get", "Head", "Post", "PostForm", "ListenAndServe"),
		methods("net/http", "Client", "Do", "Get", "Head", "Post", "PostForm"),
		methods("net/http", "RoundTripper", "RoundTrip"),
		methods("net/http", "Transport", "RoundTrip"),
		methods("net/http", "Request", "ParseForm", "ParseMultipartForm", "FormFile", "PostFormValue"),
	},
	Locks:       {methods("sync", "Mutex", "Lock"), methods("sync", "RWMutex", "Lock", "RLock")},
	Unlocks:     {methods("sync", "Mutex", "Unlock"), methods("sync", "RWMutex", "Unlock", "RUnlock")},
	Transfers:   {funcs("compress/gzip", "NewReader"), funcs("compress/zlib", "NewReader", "NewReaderDict")},
	Overwriting: {funcs("io", "ReadFull", "ReadAtLeast", "CopyBuffer"), funcs("unicode/utf8", "EncodeRune")},
	Delegates:   {funcs("container/heap", "Push", "Pop")},
	Rearranges: {
		funcs("sort", "Slice", "SliceStable"),
		funcs("reflect", "Swapper"),
		funcs("slices", "Sort", "SortFunc", "SortStableFunc", "Reverse", "Insert", "Replace", "Delete", "DeleteFunc", "Compact", "CompactFunc"),
	},
	Views: {
		funcs("bytes", "Trim", "TrimSpace", "TrimLeft", "TrimRight", "TrimFunc", "TrimLeftFunc", "TrimRightFunc", "TrimPrefix", "TrimSuffix"),
		funcs("bytes", "Cut", "CutPrefix", "CutSuffix", "Split", "SplitN", "SplitAfter", "SplitAfterN", "Fields", "FieldsFunc"),
		funcs("bytes", "Lines", "SplitSeq", "SplitAfterSeq", "FieldsSeq", "FieldsFuncSeq", "NewReader", "NewBuffer"),
		methods("regexp", "Regexp", "Find", "FindAll", "FindSubmatch"),
		funcs("slices", "All", "Values", "Backward", "Chunk", "Clip", "Grow"),
		funcs("maps", "All", "Keys", "Values"),
		funcs("iter", "Pull", "Pull2"),
		methods("container/list", "List", "Front", "Back"),
		methods("container/list", "Element", "Next", "Prev"),
	},
	Wraps:   {funcs("fmt", "Errorf"), funcs("errors", "Join")},
	Holds:   {funcs("context", "WithValue")},
	Fills:   {funcs("maps", "Copy", "Insert")},
	Removes: {methods("container/list", "List", "Remove")},
	Clones: {
		funcs("slices", "Clone", "Collect", "Concat", "Repeat", "Sorted", "SortedFunc", "SortedStableFunc"),
		funcs("maps", "Clone", "Collect"),
		funcs("container/list", "New"),
	},
})

var (
	fatalLogs = []string{"Fatal", "Fatalf", "Fatalln", "Panic", "Panicf", "Panicln"}
	queries   = []string{"Exec", "Query", "QueryRow"}
)

func funcs(p Package, names ...string) []Func { return methods(p, "", names...) }

func methods(p Package, receiver string, names ...string) []Func {
	return Type{p, receiver}.methods(names...)
}

func (t Type) methods(names ...string) (list []Func) {
	for _, name := range names {
		list = append(list, Func{t, name})
	}
	return list
}

// byFunc inverts the table.
func byFunc(table map[Role][][]Func) map[Func]Role {
	inverse := map[Func]Role{}
	for role, lists := range table {
		for _, f := range slices.Concat(lists...) {
			inverse[f] = role
		}
	}
	return inverse
}
