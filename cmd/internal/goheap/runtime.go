package goheap

import (
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
)

// field is where a number or a pointer lies in one of the runtime's structs.
type field struct{ offset, size uint64 }

// runtimeLayout is all that is needed of the runtime's DWARF. Addresses are as linked.
type runtimeLayout struct {
	firstModule, allSpans, sweepGen, allGs, allM, allP, allFin, allCleanups process.Address
	sizeClasses, waitReasons, statusNames                                   goexe.Global

	module struct {
		size                                                          uint64
		text, data, edata, bss, ebss, dataMask, bssMask, next         field
		types, etypes, rodata, gofunc                                 field
		names, units, files, pcTables, functions, index, textSections field
	}
	span struct {
		start, pages, state, class, slotSize, slots, freeIndex, scanIndex field
		allocBits, markBits, sweepGen, specials, largeType, isArena       field
		inUse, pageSize, headerSize, largestWithoutHeader                 uint64
		inlineMarksSize, inlineMarks                                      uint64 // zero without the Green Tea collector
	}
	special struct {
		next, offset, kind, finalizerFn, finalizerType, cleanup, handle field
		isFinalizer, isCleanup, isWeakHandle                            uint64
	}
	finalizers struct{ next, count, entries, fn, arg, argType field }
	cleanups   struct{ next, count, entries, call, fn, arg field }
	g          struct {
		lo, hi, status, id, reason, m, sp, pc, context, syscallSP, syscallPC field
		topSP, defers, panics, createdAt, vectors, waits                     field
		scanBit, idle, dead, deadExtra, running, syscall, waiting, copying   uint64
	}
	wait     struct{ next, value, channel field }
	deferred struct{ fn, next field }
	m        struct{ next, g0, signalG, vdsoSP, vdsoPC field }
	p        struct{ timers, cache, tiny field }
	function struct {
		entry, name, args, spTable, fileTable, lineTable, pcTables, unit, id, flags, dataCount field
		wrapper, asyncPreempt, debugCall, sigpanic, topFrame, assembly                         uint64
		stackMapTable, inlineTable, argsData, localsData, objectsData, inlineData              uint64
	}
	inlined     struct{ id, name, parentPC field }
	stackMap    struct{ count, bits, data field }
	stackObject struct{ offset, size, pointerBytes, mask field }
	descriptor  struct {
		size, pointerBytes, flags, kind, mask, name, elem, group, fields, methods field
		fieldName, fieldType, fieldOffset, packagePath, itabInterface, itabType   field
		uncommon, extraStar, named, maskOnDemand                                  uint64
	}
	channelElem field
	types       struct {
		g, channel, mapHeader, mapTable, finalizer, cleanup, timerWhen *goexe.Type
		inlined, stackObject, structField, vectors                     *goexe.Type
	}
}

// layoutReader looks things up in DWARF, and remembers what it does not find.
type layoutReader struct {
	*goexe.Symbols
	globals map[string]goexe.Global
	missing []string
}

func (r *layoutReader) typeNamed(name string) *goexe.Type {
	t := r.Named[name]
	if t == nil || t.Kind != goexe.Struct || t.Size == 0 || t.Size > 1<<20 {
		r.missing = append(r.missing, name)
		return &goexe.Type{Name: name}
	}
	return t
}

func (r *layoutReader) fieldOf(t *goexe.Type, path string) field {
	f, ok := t.Field(path)
	if !ok {
		r.missing = append(r.missing, t.Name+"."+path)
		return field{}
	}
	return field{f.Offset, f.Type.Size}
}

// fields returns the function that finds the fields of a struct.
func (r *layoutReader) fields(name string) func(path string) field {
	t := r.typeNamed(name)
	return func(path string) field { return r.fieldOf(t, path) }
}

func (r *layoutReader) constant(name string) uint64 {
	value, ok := r.Constants[name]
	if !ok {
		r.missing = append(r.missing, name)
	}
	return uint64(value)
}

func (r *layoutReader) global(name string) goexe.Global {
	g, ok := r.globals[name]
	if !ok {
		r.missing, g.Type = append(r.missing, name), &goexe.Type{Name: name}
	}
	return g
}

func (r *layoutReader) within(global, path string) process.Address {
	g := r.global(global)
	return g.Address + process.Address(r.fieldOf(g.Type, path).offset)
}

func (r *layoutReader) expect(holds bool, what string) {
	if !holds {
		r.missing = append(r.missing, what)
	}
}

func readLayout(s *goexe.Symbols) (*runtimeLayout, error) {
	r := &layoutReader{Symbols: s, globals: map[string]goexe.Global{}}
	for _, g := range s.Globals {
		r.globals[g.Name] = g
	}
	l := new(runtimeLayout)
	l.readHeap(r)
	l.readRoots(r)
	l.readScheduler(r)
	l.readCode(r)
	l.readTypes(r)
	if len(r.missing) > 0 {
		return nil, fmt.Errorf("%w: it lacks %s; build it with an unmodified release of Go, and no GOEXPERIMENT",
			goexe.ErrUnknownLayout, strings.Join(r.missing[:min(len(r.missing), 3)], ", "))
	}
	return l, nil
}

func (l *runtimeLayout) readHeap(r *layoutReader) {
	const gc = "internal/runtime/gc."
	l.allSpans, l.sweepGen = r.within("runtime.mheap_", "allspans"), r.within("runtime.mheap_", "sweepgen")
	l.sizeClasses = r.global(gc + "SizeClassToSize")
	s, f := &l.span, r.fields("runtime.mspan")
	s.start, s.pages, s.state, s.class, s.slotSize = f("startAddr"), f("npages"), f("state"), f("spanclass"), f("elemsize")
	s.slots, s.freeIndex, s.scanIndex, s.allocBits = f("nelems"), f("freeindex"), f("freeIndexForScan"), f("allocBits")
	s.markBits, s.sweepGen, s.specials, s.largeType = f("gcmarkBits"), f("sweepgen"), f("specials"), f("largeType")
	s.isArena, s.inUse, s.pageSize = f("isUserArenaChunk"), r.constant("runtime.mSpanInUse"), r.constant(gc+"PageSize")
	s.headerSize, s.largestWithoutHeader = r.constant(gc+"MallocHeaderSize"), r.constant(gc+"MinSizeForMallocHeader")
	r.expect(s.pageSize == pageSize && s.headerSize == wordSize && s.largestWithoutHeader == 64*wordSize, "the usual page and header sizes")
	if !strings.Contains(r.Experiments, "nogreenteagc") {
		marks := r.typeNamed("runtime.spanInlineMarkBits")
		s.inlineMarksSize, s.inlineMarks = marks.Size, r.fieldOf(marks, "marks").offset
	}
}

func (l *runtimeLayout) readRoots(r *layoutReader) {
	l.allFin, l.allCleanups = r.global("runtime.allfin").Address, r.within("runtime.gcCleanups", "all")
	s, f := &l.special, r.fields("runtime.special")
	s.next, s.offset, s.kind = f("next"), f("offset"), f("kind")
	f = r.fields("runtime.specialfinalizer")
	s.finalizerFn, s.finalizerType = f("fn"), f("ot")
	s.cleanup, s.handle = r.fields("runtime.specialCleanup")("cleanup"), r.fields("runtime.specialWeakHandle")("handle")
	s.isFinalizer, s.isCleanup = r.constant("runtime._KindSpecialFinalizer"), r.constant("runtime._KindSpecialCleanup")
	s.isWeakHandle = r.constant("runtime._KindSpecialWeakHandle")
	f = r.fields("runtime.finBlock")
	l.finalizers.next, l.finalizers.count, l.finalizers.entries = f("alllink"), f("cnt"), f("fin")
	f = r.fields("runtime.finalizer")
	l.finalizers.fn, l.finalizers.arg, l.finalizers.argType = f("fn"), f("arg"), f("ot")
	f = r.fields("runtime.cleanupBlock")
	l.cleanups.next, l.cleanups.count, l.cleanups.entries = f("cleanupBlockHeader.alllink"), f("cleanupBlockHeader.n"), f("cleanups")
	f = r.fields("runtime.cleanupFn")
	l.cleanups.call, l.cleanups.fn, l.cleanups.arg = f("call"), f("fn"), f("arg")
	l.types.finalizer, l.types.cleanup = r.typeNamed("runtime.finalizer"), r.typeNamed("runtime.cleanupFn")
}

func (l *runtimeLayout) readScheduler(r *layoutReader) {
	l.allGs, l.allM, l.allP = r.global("runtime.allgs").Address, r.global("runtime.allm").Address, r.global("runtime.allp").Address
	l.waitReasons, l.statusNames = r.global("runtime.waitReasonStrings"), r.global("runtime.gStatusStrings")
	g, f := &l.g, r.fields("runtime.g")
	g.lo, g.hi, g.status, g.id, g.reason, g.m = f("stack.lo"), f("stack.hi"), f("atomicstatus"), f("goid"), f("waitreason"), f("m")
	g.sp, g.pc, g.context, g.syscallSP, g.syscallPC = f("sched.sp"), f("sched.pc"), f("sched.ctxt"), f("syscallsp"), f("syscallpc")
	g.topSP, g.defers, g.panics, g.createdAt, g.vectors = f("stktopsp"), f("_defer"), f("_panic"), f("gopc"), f("xRegs.state")
	status := func(name string) uint64 { return r.constant("runtime._G" + name) }
	g.scanBit, g.idle, g.dead, g.deadExtra = status("scan"), status("idle"), status("dead"), status("deadextra")
	g.running, g.syscall, g.waiting, g.copying = status("running"), status("syscall"), status("waiting"), status("copystack")
	g.waits = f("waiting")
	f = r.fields("runtime.sudog")
	l.wait.next, l.wait.value, l.wait.channel = f("waitlink"), f("elem.vp"), f("c.maybeTraceablePtr.vp")
	f = r.fields("runtime._defer")
	l.deferred.fn, l.deferred.next = f("fn"), f("link")
	f = r.fields("runtime.m")
	l.m.next, l.m.g0, l.m.signalG, l.m.vdsoSP, l.m.vdsoPC = f("alllink"), f("g0"), f("gsignal"), f("vdsoSP"), f("vdsoPC")
	f = r.fields("runtime.p")
	l.p.timers, l.p.cache, l.p.tiny = f("timers.heap"), f("mcache"), r.fields("runtime.mcache")("tiny")
	l.types.g, l.types.timerWhen, l.types.vectors = r.typeNamed("runtime.g"), r.typeNamed("runtime.timerWhen"), r.typeNamed("runtime.xRegState")
}

func (l *runtimeLayout) readCode(r *layoutReader) {
	const abi = "internal/abi."
	l.firstModule = r.global("runtime.firstmoduledata").Address
	m, f := &l.module, r.fields("runtime.moduledata")
	m.size = r.typeNamed("runtime.moduledata").Size
	m.text, m.data, m.edata, m.bss, m.ebss, m.next = f("text"), f("data"), f("edata"), f("bss"), f("ebss"), f("next")
	m.dataMask, m.bssMask = f("gcdatamask.bytedata"), f("gcbssmask.bytedata")
	m.types, m.etypes, m.rodata, m.gofunc = f("types"), f("etypes"), f("rodata"), f("gofunc")
	m.names, m.units, m.files, m.pcTables = f("funcnametab"), f("cutab"), f("filetab"), f("pctab")
	m.functions, m.index, m.textSections = f("pclntable"), f("ftab"), f("textsectmap")
	fn, f := &l.function, r.fields("runtime._func")
	fn.entry, fn.name, fn.args, fn.spTable, fn.fileTable = f("entryOff"), f("nameOff"), f("args"), f("pcsp"), f("pcfile")
	fn.lineTable, fn.pcTables, fn.unit, fn.id, fn.flags = f("pcln"), f("npcdata"), f("cuOffset"), f("funcID"), f("flag")
	fn.dataCount = f("nfuncdata")
	constant := func(name string) uint64 { return r.constant(abi + name) }
	fn.wrapper, fn.asyncPreempt = constant("FuncIDWrapper"), constant("FuncID_asyncPreempt")
	fn.debugCall, fn.sigpanic = constant("FuncID_debugCallV2"), constant("FuncID_sigpanic")
	fn.topFrame, fn.assembly = constant("FuncFlagTopFrame"), constant("FuncFlagAsm")
	fn.stackMapTable, fn.inlineTable = constant("PCDATA_StackMapIndex"), constant("PCDATA_InlTreeIndex")
	fn.argsData, fn.localsData = constant("FUNCDATA_ArgsPointerMaps"), constant("FUNCDATA_LocalsPointerMaps")
	fn.objectsData, fn.inlineData = constant("FUNCDATA_StackObjects"), constant("FUNCDATA_InlTree")
	f = r.fields("runtime.inlinedCall")
	l.inlined.id, l.inlined.name, l.inlined.parentPC = f("funcID"), f("nameOff"), f("parentPc")
	f = r.fields("runtime.stackmap")
	l.stackMap.count, l.stackMap.bits, l.stackMap.data = f("n"), f("nbit"), f("bytedata")
	o, f := &l.stackObject, r.fields("runtime.stackObjectRecord")
	o.offset, o.size, o.pointerBytes, o.mask = f("off"), f("size"), f("ptrBytes"), f("gcdataoff")
	l.types.inlined, l.types.stackObject = r.typeNamed("runtime.inlinedCall"), r.typeNamed("runtime.stackObjectRecord")
	r.expect(r.typeNamed("runtime.functab").Size == indexEntrySize, "the usual function table")
}

func (l *runtimeLayout) readTypes(r *layoutReader) {
	const abi = "internal/abi."
	d, f := &l.descriptor, r.fields(abi+"Type")
	d.size, d.pointerBytes, d.flags, d.kind, d.mask, d.name = f("Size_"), f("PtrBytes"), f("TFlag"), f("Kind_"), f("GCData"), f("Str")
	d.elem, d.group = r.fields(abi+"PtrType")("Elem"), r.fields(abi+"MapType")("Group")
	r.expect(d.elem == r.fields(abi+"SliceType")("Elem") && d.elem == r.fields(abi+"ArrayType")("Elem"), "the usual type descriptors")
	d.fields, d.methods = r.fields(abi+"StructType")("Fields"), r.fields(abi+"InterfaceType")("Methods")
	f = r.fields(abi + "StructField")
	d.fieldName, d.fieldType, d.fieldOffset = f("Name"), f("Typ"), f("Offset")
	f = r.fields(abi + "ITab")
	d.itabInterface, d.itabType, d.packagePath = f("Inter"), f("Type"), r.fields(abi+"UncommonType")("PkgPath")
	d.uncommon, d.extraStar = r.constant(abi+"TFlagUncommon"), r.constant(abi+"TFlagExtraStar")
	d.named, d.maskOnDemand = r.constant(abi+"TFlagNamed"), r.constant(abi+"TFlagGCMaskOnDemand")
	t := &l.types
	t.structField, t.channel = r.typeNamed(abi+"StructField"), r.typeNamed("runtime.hchan")
	t.mapHeader, t.mapTable = r.typeNamed("internal/runtime/maps.Map"), r.typeNamed("internal/runtime/maps.table")
	directory, length := r.fieldOf(t.mapHeader, "dirPtr"), r.fieldOf(t.mapHeader, "dirLen")
	r.expect(length == field{directory.offset + wordSize, wordSize}, "the usual map")
	r.expect(r.fieldOf(t.mapTable, "groups").size == 2*wordSize && r.fieldOf(t.channel, "buf").size == wordSize, "the usual tables and channels")
	l.channelElem = r.fieldOf(t.channel, "elemtype")
}
