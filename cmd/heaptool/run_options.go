package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// optionFlags returns a flag for each of a heap's options, which it sets in o.
func optionFlags(o *gc.Options) []cli.Flag {
	const young, embedding, checks = "Generational collector", "Embedding", "Checks"
	size := func(category, name, usage string, p *layout.Size) cli.Flag {
		return &cli.GenericFlag{Category: category, Name: name, Usage: usage, Value: (*sizeValue)(p)}
	}
	choice := func(category, name, usage string, p cli.TextMarshalUnmarshaler) cli.Flag {
		return &cli.TextFlag{Category: category, Name: name, Usage: usage, Value: p}
	}
	number := func(category, name, usage, initial string, p *int) cli.Flag {
		return &cli.IntFlag{Category: category, Name: name, Usage: usage, DefaultText: initial, Destination: p}
	}
	toggle := func(category, name, usage string, p *bool) cli.Flag {
		return &cli.BoolFlag{Category: category, Name: name, Usage: usage, Destination: p}
	}
	return []cli.Flag{
		choice("", "collector", fmt.Sprintf("`NAME` is one of %v", gc.Collectors()), &o.Collector),
		&cli.GenericFlag{Name: "heap", Usage: "limit the heap to `SIZE`", Value: (*sizeValue)(&o.MaxSize), Action: func(context.Context, *cli.Command, cli.Value) error {
			if o.MaxSize == 0 {
				return usagef("--heap must not be 0")
			}
			return nil
		}},
		number("", "workers", "collect on up to `N` goroutines", "GOMAXPROCS", &o.Workers),
		number("", "growth", "collect in full once the heap has grown by `PERCENT`", "100", &o.Growth),
		&cli.GenericFlag{
			Name: "pause-target", Usage: "keep pauses within `DURATION`, or put throughput first with off",
			DefaultText: "10ms", Value: (*targetValue)(&o.PauseTarget),
		},
		toggle("", "no-huge-pages", "keep the heap on small pages", &o.NoHugePages),
		choice("", "free-list", "sweep into a free list of `POLICY` segregated, first, next or best", &o.FreeList),
		choice("", "barrier", "the concurrent collector's `BARRIER`: satb or incremental", &o.Barrier),
		toggle("", "no-backup-trace", "let the refcount collector leak cycles", &o.NoBackupTrace),

		toggle(young, "sweep-old", "sweep the old space in a full collection", &o.SweepOld),
		choice(young, "remembered-set", "`KIND` is auto or slot, or with no pause target card, conditional or object", &o.RememberedSet),
		size(young, "eden", "fix eden at `SIZE`, where it would adapt", &o.EdenSize),
		number(young, "survivor-ratio", "make eden `N` times a survivor space", "8", &o.SurvivorRatio),
		number(young, "target-survivor-ratio", "tenure sooner when a survivor space passes `PERCENT`", "50", &o.TargetSurvivorRatio),
		&cli.IntFlag{
			Category: young, Name: "max-tenuring-threshold", Usage: "tenure after `N` minor collections at most, from 0 to 15",
			DefaultText: "15", Action: func(_ context.Context, _ *cli.Command, n int) error {
				if o.MaxTenuringThreshold = n; n < 0 {
					return usagef("--max-tenuring-threshold must not be negative")
				} else if n == 0 {
					o.MaxTenuringThreshold = gc.AlwaysTenure
				}
				return nil
			},
		},
		size(young, "large-object", "allocate objects of `SIZE` and more in the old space", &o.LargeObjectSize),

		toggle(embedding, "conservative-objects", "allow objects that are scanned conservatively", &o.ConservativeObjects),
		toggle(embedding, "interior-pointers", "let an ambiguous word point inside an object", &o.InteriorPointers),
		toggle(embedding, "interpret-oop-maps", "use no specialised scanner", &o.InterpretOopMaps),
		toggle(embedding, "manual-finalizers", "start no goroutine for finalizers", &o.ManualFinalizers),

		toggle(checks, "verify", "check the heap around every collection", &o.Verify),
		toggle(checks, "stress", "collect at every safepoint", &o.Stress),
		toggle(checks, "debug", "move, poison and check at every safepoint", &o.Debug),
		&cli.DurationFlag{
			Category: checks, Name: "stall-timeout", Usage: "warn when a pause has waited `DURATION` for a safepoint",
			DefaultText: "5s", Destination: &o.StallTimeout,
		},
	}
}

// targetValue is the Value of --pause-target.
type targetValue time.Duration

func (v *targetValue) Set(text string) error {
	d, err := time.ParseDuration(text)
	switch {
	case text == "off" || err == nil && d == 0:
		d = gc.NoPauseTarget
	case err != nil || d < 0:
		return errors.New("want a duration such as 10ms, or off")
	}
	*v = targetValue(d)
	return nil
}

func (v *targetValue) String() string { return time.Duration(*v).String() }

func (v *targetValue) Get() any { return time.Duration(*v) }
