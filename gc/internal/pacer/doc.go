// Package pacer decides when to collect. Plans ask it, and keep no triggers of their own.
//
//	Pacer         how far a space may grow, when a full collection is due, and the promise about room
//	Cycles        when a concurrent cycle begins, what it evacuates, and who must wait for it
//	Young         when a minor collection is due, and how large the young generation's spaces are
//	Counting      when reference counts are reconciled
//	Postponement  how long mutators may do without a pause that was called off
//	Shortage      when to collect again in a heap that has refused an allocation
//
// # The promise about room
//
// Mutators that together allocate no more than the allowance, 1/128 of the heap, between
// their safepoints are not refused. It is kept like this:
//
//  1. The reserve is the allowance and one TLAB. When no free range is that large, room
//     is scarce: a pause is due, and mutators are given only what they need.
//  2. Each mutator then gets to a safepoint on what is left.
//  3. A pause that would end with room still scarce compacts the heap first.
//  4. If even that leaves less than twice the reserve, the heap is nearly full. The
//     promise lapses until there is room again, or every safepoint would collect.
//
// # How far a space grows
//
// A marking finds the live data. Its work is that, and rootCost for each root. Until the
// next marking has ended, the space may grow past the live data by
//
//	growth = 5/6 × Growth% × work + Slack
//
// The side tables take 1/12 of a space, which is 1/6 of the live data in a space that has
// doubled. So with them, a Growth of 100 keeps the heap within twice its live data and the Slack.
//
// With a Budget, all that is allocated may turn out to be live, and the program is told of the
// excess only when a marking ends. So from the start of one marking to the end of the next,
// mutators may allocate no more than
//
//	leeway = what the live data lacks of the Budget + Budget/12
//
// A collection in one pause is due when either has been used, or three quarters of the free memory.
//
// # When a cycle begins
//
// A cycle frees nothing until its marking ends, so it must begin earlier. The ceiling is how
// much of the space may be in use by then: the live data and the growth, or else the capacity
// less the floor. The floor is three times the reserve and what the young generation needs.
// Mutators use up three rooms, and the first to run low begins the cycle:
//
//	free      the memory under the ceiling that allocation has not passed over
//	wide      the part of that in ranges as large as the reserve of a heap of that size, which
//	          hold objects of any usual size; it is used only when narrower holes do not fit
//	budgeted  what is left of the leeway
//
// A room's headroom is its size in a space that holds only the live data. An eighth of that is
// its margin, which a cycle means to leave. Two rates are measured: the bytes that mutators add
// to the space in a nanosecond while nothing holds them back, and the nanoseconds that marking
// takes for a byte of work. So while the next marking runs, mutators will allocate its
//
//	runway = work × nanoseconds for a byte × bytes in a nanosecond
//
// A cycle begins when a room has fallen to its margin and the runway. But mutators first get a
// quarter of what the last cycle left of it, or a crowded heap would be marked without a break.
//
// For example, 1,000 MiB are live in a heap of 4 GiB. The growth is 833 + 32 MiB, and the margin
// 108. If marking takes a second and mutators promote 200 MiB in that time, the next cycle begins
// when 1,000 + 865 − 108 − 200 = 1,557 MiB are used.
//
// # While a cycle runs
//
// A cycle has legs: marking, sweeping, and perhaps evacuating and sweeping again. Each grants
// mutators a share of every room: see [Leg]. They may use a quarter of the grant at once, so that
// a cycle which goes to plan slows nobody, and the rest in step with the leg's progress. One who
// gets ahead of that is held back, and helps. So an estimate that was wrong costs many short
// waits, and neither a long one nor more memory. A room that is overdrawn still counts as
//
//	least = min(growth, leeway, twice the reserve) / 8
//
// A cycle evacuates if wide room runs low while narrow holes lie unused. It goes on until half
// of the free memory under the ceiling is wide.
//
// # Eden
//
// The third rate that is measured is the nanoseconds that copying takes for a byte. Eden is no
// larger than could all be copied in the planned pause. Below that, its size is weighed in bytes
// and not in time: see [Young].
package pacer
