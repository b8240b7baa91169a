// Package engine finds the mistakes that heapvet reports, in one package at a time.
//
// # How it works
//
//  1. Each function's SSA form is interpreted over abstract values (flow.go, step.go). A value
//     is a set of atoms: what it may point to, and the events that have happened since (value.go).
//  2. An event, such as a safepoint, is added to every atom that it would invalidate (event.go).
//     To use an atom that has one is a mistake.
//  3. What a function is given is unknown, so its atoms are symbolic. What is done to them goes
//     into its summary as effects (summary.go, effect.go), and each call replays those on the
//     real arguments (apply.go). Summaries cross packages as facts (facts.go).
//  4. Where the callers cannot all be seen, symbolic atoms are judged by their types (open.go).
//  5. The callee of a dynamic call is traced backwards (origin.go, dynamic.go). If another
//     package may supply it, the verdict waits for that package (contract.go).
//  6. Code that has nothing to do with the heap is followed only a little way (budget.go).
//
// The library and other dependencies are not interpreted. Their signatures and package known
// describe them (library.go, foreign.go).
//
// # One report, from start to end
//
//	func makeRoom(m *gc.Mutator) { m.Reserve(64) }
//
//	func count(m *gc.Mutator) {
//		d := root.Get(m).In(m)
//		makeRoom(m)
//		d.hits++
//	}
//
// [Check] builds the SSA form, and program.check summarizes each function. In count:
//
//  1. Get has no body to read, so frame.call comes to callLibrary. Its result is a gc.Ptr, for
//     which libraryResults makes a fresh atom: its root is heapRoot, and its Since is empty.
//  2. In has the role known.Follows, so d is the same atom with the class of a pointer. Its
//     From is now the text "root.Get(m).In(m)" and that line.
//  3. makeRoom has a body, so summaryOf interprets it first. Reserve has the role
//     known.Safepoint, so frame.happen adds an event, which is in the summary's one exit.
//  4. frame.apply replays that summary. translateEvent gives the event this call's line and puts
//     makeRoom at the head of its Chain. frame.fire asks concerning which atoms it invalidates,
//     and adds it to the Since of d.
//  5. d.hits++ loads through d, so frame.follow calls frame.use. The atom has a heap root and an
//     event, so blame picks the event, and useFinding words a finding of that event's rule.
//  6. program.check drops the findings that the rest of the package excuses, and returns the
//     others. The store in d.hits++ is a second finding with the same [Mistake], so package
//     heapvet prints only the first.
//
// The report is:
//
//	d (from root.Get(m).In(m) at main.go:4) is used after a possible safepoint at main.go:5
//	(main.makeRoom → gc.Mutator.Reserve); keep the object in a gc.Handle or gc.Root, and fetch it again
//
// Had d been a parameter, step 5 would have found a symbolic atom, and recorded an effect in
// count's summary. Each caller would replay that on its own argument, and so report only a
// pointer that does lead into the heap.
//
// # Adding to it
//
// Each category of report has a file, rule_*.go, with its checks and its wording.
//
//   - A function that waits, keeps an argument or moves elements needs only a line in package known.
//   - A new way for a value to become invalid is an eventKind, with a case in concerning, in
//     blame and in useFinding. rule_growth.go is the model.
//   - A new thing that must not be done to a value is a check where the instruction is run, and
//     an effectKind with a case in replay for when the value is symbolic. rule_readonly.go is the model.
//
// Put wrong code beside its nearest correct twin in heapvet/testdata, where every package is checked.
package engine
