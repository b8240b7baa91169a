package jvm

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/walker"
)

// rootClass is the kind of root that stands for a class which cannot be unloaded
// while the program runs. Paths start at its statics, and not at whatever holds
// its loader.
const rootClass walker.RootKind = "class"

// rootMonitor is the JVM's root for an object that some thread has locked.
const rootMonitor walker.RootKind = "monitor"

// rootClassValues is the root of the map in which some class keeps its values of every ClassValue.
const rootClassValues walker.RootKind = "class values"

func (m *model) Origins() (origins []analysis.Origin) {
	for _, root := range slices.Concat(m.jvm.Roots(), m.residentClasses()) {
		alone := root.Kind == hprof.RootThread || m.classAt(root.Ref) != nil
		origins = append(origins, analysis.Origin{Root: root, Rank: m.rankOf(root), StandsAlone: alone})
	}
	return origins
}

func (m *model) rankOf(root walker.Root) analysis.Rank {
	switch c := m.classAt(root.Ref); {
	case analysis.RankOf(root.Kind) != analysis.RankOwn:
		return analysis.RankOf(root.Kind)
	case root.Kind == rootClassValues, root.Kind == hprof.RootOmittedLocal:
		return analysis.RankPending
	case root.Kind == hprof.RootThread:
		return analysis.RankRuntime
	case hprof.OnStack(root.Kind), root.Kind == rootMonitor:
		return analysis.RankStack
	case c != nil && !isLibrary(c.Name):
		return analysis.RankOwn
	case c == nil && root.Kind == hprof.RootAssumed:
		return analysis.RankStack
	}
	return analysis.RankRuntime
}

func (m *model) RootName(root walker.Root) string {
	name, thread := m.Plain.RootName(root), m.threadOf()[root.Ref]
	if c := m.classAt(root.Ref); c != nil {
		name = c.Name
	} else if thread != nil && (root.Kind == hprof.RootThread || hprof.OnStack(root.Kind)) {
		name = threadName(thread)
	}
	if thread != nil && m.rankOf(root) == analysis.RankStack {
		name += ".<local>"
	}
	return name
}

func (m *model) RootFamily(root walker.Root) string {
	if root.Kind != hprof.RootThread && !hprof.OnStack(root.Kind) {
		return m.Plain.RootFamily(root)
	}
	name, frame, _ := strings.Cut(root.Name, " at ")
	root.Name = strings.TrimSuffix(analysis.WithoutDigits(name)+" at "+frame, " at ")
	return analysis.DescribeRoot(root)
}

func threadName(t *hprof.Thread) string {
	if t.Virtual {
		return fmt.Sprintf("virtual thread %q", t.Name)
	}
	return fmt.Sprintf("thread %q", t.Name)
}
