// Package work spreads a collection over several goroutines.
//
// A Crew drains stacks of tasks that breed more tasks:
//
//  1. The caller works alone, with no atomic operations, until it has done
//     enough to be worth waking others for.
//  2. Each worker pushes and pops its own stack without locking. While another
//     is idle, it puts the older half of its stack on a shelf. It may also post
//     tasks to the shelf of the worker that would do them best.
//  3. A worker with an empty stack steals any shelf.
//  4. The job ends when every worker is idle and every shelf is empty.
//
// A helper that has yet to begin, or to wake, counts as idle, and the job does not wait for it: among
// many runnable goroutines it may get no processor for longer than the job takes. When it does get
// one it finds that the job is over, and touches nothing.
package work

import (
	"cmp"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/layout"
)

// usualWake is how many tasks, at 5 to 20 ns each, take about as long as
// waking a thread does.
const usualWake = 8 << 10

// Team says how many workers a job may use.
type Team struct {
	Size int
	// Wake, if not zero, is how many tasks it takes to repay waking them.
	Wake int
	// Tasks counts the helpers' goroutines. It may be nil if Size is 1.
	Tasks *sync.WaitGroup
}

// For returns how many workers are worth waking for an amount of work, given
// the least that usually pays for one.
func (t Team) For(amount, least int) int {
	return min(t.Size, 1+amount*usualWake/(least*cmp.Or(t.Wake, usualWake)))
}

// Stack holds one worker's tasks. What a task means is up to the job.
type Stack struct {
	Tasks  []uint64
	Worker int
	crew   *Crew
	due    int // tasks left before sharing pays

	_       cpu.CacheLinePad
	mu      sync.Mutex
	shelf   []uint64
	stocked atomic.Bool
	_       cpu.CacheLinePad
}

// job numbers the runs of a crew that have called for helpers.
type job uint64

// Crew is a set of stacks and the workers that drain them.
type Crew struct {
	Stacks []*Stack // one for each worker
	// Shared says that the helpers are running, so that workers must use
	// atomic operations. It changes only inside Stack.Share.
	Shared bool

	all      []*Stack
	patience int
	drain    func(worker int)
	idle     atomic.Int32
	tasks    *sync.WaitGroup
	awake    sync.WaitGroup // the helpers that have joined the job, and are not asleep

	sleeping atomic.Int32
	mu       sync.Mutex // guards changes of job, and additions to awake
	job      job
	woken    sync.Cond
}

// SetTeam sets the number of workers. A worker keeps its stack for good.
func (c *Crew) SetTeam(t Team) {
	c.patience, c.tasks = cmp.Or(t.Wake, usualWake), t.Tasks
	if c.woken.L == nil { // a helper of the last job may still be reading it
		c.woken.L = &c.mu
	}
	for len(c.all) < t.Size {
		c.all = append(c.all, &Stack{Worker: len(c.all), crew: c})
	}
	c.Stacks = c.all[:t.Size]
}

// Run returns when every stack is empty. drain must empty the stack of the
// given worker, calling its Share now and then. Only the first stack may hold
// tasks at the start.
func (c *Crew) Run(drain func(worker int)) {
	c.drain, c.Stacks[0].due = drain, c.patience
	c.work(0, c.job)
	if !c.Shared {
		return
	}
	c.mu.Lock()
	c.job++
	c.mu.Unlock()
	c.woken.Broadcast()
	c.awake.Wait()
	c.Shared = false
}

// Trim frees the storage of stacks that have grown past 1/128 of the heap's
// size, or 2 MiB.
func (c *Crew) Trim(heap layout.Size) {
	for _, s := range c.all {
		if layout.Size(cap(s.Tasks))*8 > min(heap/128, 2<<20) {
			s.Tasks, s.shelf = nil, nil
		}
	}
}

func (c *Crew) work(worker int, j job) {
	for c.drain(worker); c.Shared && c.steal(c.Stacks[worker], j); {
		c.drain(worker)
	}
}

// help is a helper's goroutine.
func (c *Crew) help(worker int, j job) {
	c.mu.Lock()
	joined := c.join(j)
	c.mu.Unlock()
	if joined {
		c.idle.Add(-1)
		c.work(worker, j)
	}
}

// join makes Run wait for a helper, unless the job is over. It needs the lock.
func (c *Crew) join(j job) bool {
	if c.job == j {
		c.awake.Add(1)
	}
	return c.job == j
}

// leave undoes join. The first worker is the caller of Run, which has not joined.
func (c *Crew) leave(s *Stack) {
	if s.Worker != 0 {
		c.awake.Done()
	}
}

// Reserve makes room for n more tasks and returns the whole storage.
func (s *Stack) Reserve(n int) []uint64 {
	if cap(s.Tasks)-len(s.Tasks) < n {
		s.Tasks = slices.Grow(s.Tasks, max(n, len(s.Tasks)))
	}
	return s.Tasks[:cap(s.Tasks)]
}

// Share records that n tasks were done, and offers work to idle workers.
func (s *Stack) Share(n int) {
	s.due -= n
	if s.due <= 0 && len(s.Tasks) > 1 && (!s.crew.Shared || s.crew.idle.Load() > 0) {
		s.share()
	}
}

func (s *Stack) share() {
	c := s.crew
	next := c.Stacks[(s.Worker+1)%len(c.Stacks)]
	if next == s || next.stocked.Load() {
		return
	}
	half := len(s.Tasks) / 2
	next.Post(s.Tasks[:half], math.MaxInt)
	s.Tasks = slices.Delete(s.Tasks, 0, half)
	if c.Shared {
		return
	}
	c.Shared = true
	c.idle.Store(int32(len(c.Stacks) - 1))
	j := c.job
	for worker := 1; worker < len(c.Stacks); worker++ {
		c.tasks.Go(func() { c.help(worker, j) })
	}
}

// Post puts tasks on the shelf of s, unless it holds limit already. Any worker may
// call it.
func (s *Stack) Post(tasks []uint64, limit int) bool {
	defer s.crew.wake()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.shelf) >= limit {
		return false
	}
	s.shelf = append(s.shelf, tasks...)
	s.stocked.Store(true)
	return true
}

// Collect moves the tasks on the shelf of from to the top of s, and returns them.
func (s *Stack) Collect(from *Stack) []uint64 {
	if !from.stocked.Load() {
		return nil
	}
	from.mu.Lock()
	defer from.mu.Unlock()
	n := len(s.Tasks)
	s.Tasks, from.shelf = append(s.Tasks, from.shelf...), from.shelf[:0]
	from.stocked.Store(false)
	return s.Tasks[n:]
}

// steal waits until it has filled s, or reports false when the job is over. No
// task is left behind, since whoever posted it looks at every shelf afterwards.
func (c *Crew) steal(s *Stack, j job) bool {
	// A shelf is left to its own worker for so many looks, and after so many more this one sleeps.
	const grace, spins = 1 << 10, 8 << 10
	c.idle.Add(1)
	for wait := 0; ; wait++ {
		if wait > spins && !c.sleep(s, j) {
			return false
		}
		over := int(c.idle.Load()) == len(c.Stacks)
		for i := range c.Stacks {
			if i > 0 && wait < grace && !over {
				break
			}
			if victim := c.Stacks[(s.Worker+i)%len(c.Stacks)]; victim.stocked.Load() {
				if c.idle.Add(-1); len(s.Collect(victim)) > 0 {
					return true
				}
				c.idle.Add(1)
			}
		}
		if over && int(c.idle.Load()) == len(c.Stacks) {
			c.wake()
			c.leave(s)
			return false
		}
	}
}

// sleep waits for a shelf to be stocked or the job to end, and reports false if Run has gone on
// without this helper. A worker must not yield its processor instead: Go would give it one again
// only after every runnable goroutine, with the world stopped.
func (c *Crew) sleep(s *Stack, j job) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sleeping.Add(1)
	defer c.sleeping.Add(-1)
	if int(c.idle.Load()) == len(c.Stacks) || slices.ContainsFunc(c.Stacks, func(s *Stack) bool { return s.stocked.Load() }) {
		return true
	}
	c.leave(s)
	c.woken.Wait()
	return s.Worker == 0 || c.join(j)
}

func (c *Crew) wake() {
	if c.sleeping.Load() > 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.woken.Broadcast()
	}
}

// Backoff paces a loop that waits for another goroutine.
type Backoff int

// Pause spins at first, then yields, and in the end sleeps.
func (b *Backoff) Pause() {
	switch *b++; {
	case *b > 4096:
		time.Sleep(50 * time.Microsecond)
	case *b > 64:
		runtime.Gosched()
	}
}

// One turns a condition into a count, without a branch.
func One(b bool) int {
	if b {
		return 1
	}
	return 0
}
