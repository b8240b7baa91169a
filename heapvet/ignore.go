package heapvet

import (
	"go/ast"
	"strings"

	"golang.org/x/tools/go/analysis"
)

const directive = "//heapvet:ignore"

type line struct {
	file   string
	number int
}

// silenced returns the lines that directives cover, and reports those that give no reason.
func silenced(pass *analysis.Pass) map[line]bool {
	lines := map[line]bool{}
	for _, file := range pass.Files {
		for _, group := range file.Comments {
			for _, c := range group.List {
				reason, found := strings.CutPrefix(c.Text, directive)
				if !found {
					continue
				}
				if reason, _, _ = strings.Cut(reason, "//"); strings.TrimSpace(reason) == "" {
					pass.Reportf(c.Pos(), "%s needs a reason", directive)
					continue
				}
				at := pass.Fset.Position(c.Pos())
				if standsAlone(pass, file, c) {
					at.Line++
				}
				lines[line{at.Filename, at.Line}] = true
			}
		}
	}
	return lines
}

func standsAlone(pass *analysis.Pass, file *ast.File, c *ast.Comment) bool {
	f := pass.Fset.File(c.Pos())
	start, alone := f.LineStart(f.PositionFor(c.Pos(), false).Line), true
	ast.Inspect(file, func(n ast.Node) bool {
		if n != nil && (start <= n.Pos() && n.Pos() < c.Pos() || start < n.End() && n.End() <= c.Pos()) {
			alone = false
		}
		return alone
	})
	return alone
}
