package main

import (
	"context"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/asm"
)

func TestRunReportsEachCollector(t *testing.T) {
	for _, c := range gc.Collectors() {
		r := succeedJSON[runReport](t, "run", "graph", "10", "--collector", c.String(), "--mutators", "3", "--heap", "8m", "--verify")
		if r.Result != 3*429095 || r.Collector != c || r.Kernels != asm.Kernels() || r.FullCollections < 3 ||
			r.FullGCSeconds <= 0 || r.MaxPauseSeconds < r.FullGCSeconds || r.GCSeconds < r.MaxPauseSeconds || r.Limit != 8<<20 {
			t.Errorf("%+v", r)
		}
	}
}

func TestRunSavesAHeapThatTheOtherCommandsRead(t *testing.T) {
	file := filepath.Join(t.TempDir(), "index.heap")
	got := heaptool("run", "index", "../../gc", "-o", file, "--eden", "64k", "--gc-log")
	wantContains(t, got.stdout, "index ../../gc: result", "generational collector", "PAUSE", "minor", "eden", "workload.occurrence")
	wantContains(t, got.stderr, "gc 1: minor (allocation)", "promoted", "safepoint", "evacuate")
	wantContains(t, got.stdout, succeed(t, "stats", file))
	wantContains(t, succeed(t, "walk", file, "--class", "workload.index"), "workload.index")
	wantContains(t, succeed(t, "dump", file), `"Mutator"`)
	succeed(t, "verify", file)
}

func TestRunRefusals(t *testing.T) {
	input := filepath.Join(t.TempDir(), "input")
	if err := os.WriteFile(input, []byte("a a"), 0o600); err != nil {
		t.Fatal(err)
	}
	for cause, args := range map[string]string{
		"missing WORKLOAD":   "",
		"not one of trees":   "forest 1",
		"takes one number":   "trees many",
		"unknown collector":  "trees 1 --collector g1",
		"--mutators must":    "trees 1 --mutators 0",
		"--heap must":        "trees 1 --heap 0",
		"MaxSize is":         "trees 1 --heap 33g",
		"not be negative":    "trees 1 --max-tenuring-threshold -1",
		"such as 10ms":       "trees 1 --pause-target soon",
		"in one pause":       "trees 1 --collector sweep --pause-target 5ms",
		"has no generations": "trees 1 --collector sweep --eden 1m",
		"replace the input":  "index " + input + " -o " + input,
	} {
		refuse(t, exitUsage, cause, strings.Fields("run "+args)...)
	}
	refuse(t, exitFailure, "out of memory", "run", "trees", "16", "--heap", "1m")
	refuse(t, exitFailure, notFound, "run", "index", input+".missing")
	refuse(t, exitFailure, notFound, "run", "trees", "1", "-o", input+".missing/x.heap")
}

func TestEveryOptionHasAFlag(t *testing.T) {
	var o gc.Options
	app := &cli.Command{Flags: optionFlags(&o), Action: func(context.Context, *cli.Command) error { return nil }}
	err := app.Run(t.Context(), strings.Fields(`test --collector copy --heap 1m --workers 2 --growth 5 --free-list best --barrier incremental
		--no-backup-trace --sweep-old --remembered-set slot --eden 1k --survivor-ratio 2 --target-survivor-ratio 3
		--max-tenuring-threshold 0 --large-object 2k --conservative-objects --interior-pointers --interpret-oop-maps
		--manual-finalizers --verify --stress --debug --stall-timeout 1s --pause-target 2ms --no-huge-pages`))
	if err != nil {
		t.Fatal(err)
	}
	for field, value := range reflect.ValueOf(o).Fields() {
		// A command line cannot give a hook or a lock, the budget that calls one, or Go types.
		needsCode := value.Kind() == reflect.Func || value.Kind() == reflect.Pointer || value.Kind() == reflect.Interface || field.Name == "Budget" || field.Name == "Schema" || field.Name == "Changes"
		if field.IsExported() && !needsCode && value.IsZero() {
			t.Errorf("no flag sets %s", field.Name)
		}
	}
}
