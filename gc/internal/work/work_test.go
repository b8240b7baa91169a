package work

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

// drainTree runs a job in which each task above zero breeds two that are one less. It
// returns how many tasks there were, and how many helpers took part.
func drainTree(c *Crew, depth uint64) (tasks, helpers int64) {
	var done, helped atomic.Int64
	c.Stacks[0].Tasks = append(c.Stacks[0].Tasks, depth)
	c.Run(func(worker int) {
		helped.Add(int64(One(worker > 0)))
		for s := c.Stacks[worker]; len(s.Tasks) > 0; s.Share(1) {
			task := s.Tasks[len(s.Tasks)-1]
			s.Tasks = s.Tasks[:len(s.Tasks)-1]
			if task > 0 {
				s.Tasks = append(s.Tasks, task-1, task-1)
			}
			done.Add(1)
		}
	})
	return done.Load(), helped.Load()
}

func TestEveryTaskIsDoneBeforeRunReturns(t *testing.T) {
	var c Crew
	var goroutines sync.WaitGroup
	defer goroutines.Wait()
	for i := range 500 {
		c.SetTeam(Team{Size: 1 + i%4, Wake: 1, Tasks: &goroutines})
		depth := uint64(i % 13)
		if tasks, _ := drainTree(&c, depth); tasks != 2<<depth-1 {
			t.Fatalf("job %d did %d tasks of %d", i, tasks, 2<<depth-1)
		}
	}
}

// With one processor, a helper runs only if the caller waits for it, or Go happens to preempt that.
func TestAJobDoesNotWaitForAHelperThatHasNoProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	const jobs = 100
	var c Crew
	var goroutines sync.WaitGroup
	c.SetTeam(Team{Size: 2, Wake: 1, Tasks: &goroutines})
	alone := 0
	for range jobs {
		_, helpers := drainTree(&c, 3)
		alone += One(helpers == 0)
		goroutines.Wait()
	}
	if alone < jobs/2 {
		t.Errorf("only %d of %d jobs ended without their helper", alone, jobs)
	}
}
